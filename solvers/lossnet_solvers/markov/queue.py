"""One first-come queue before the network, as a quasi-birth-death process (Neuts, 1981).

Only the head's demand matters, and not even that need be in the state: while the head waits,
customers only leave, so all that is known of it is that it does not fit the present state. The
phases are therefore states of the network. In a `stuck` one the head waits. In a `drawing` one
a customer has just entered, and the next in line, if any, is tried at once.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from lossnet_solvers.arrays import Bools, Floats, Ints, no_tick
from lossnet_solvers.markov.explore import Indices, Matrix, Space, as_inflow
from lossnet_solvers.markov.stationary import stationary


@dataclass(frozen=True, eq=False)
class Queue:
    """Here a matrix has a row for each state that is left, and a column for each one entered."""

    space: Space
    leaving: Floats
    """The rate at which one customer of each counter leaves."""
    arriving: Floats
    """The rate of each variant. If all customers come from finite sources, that of an idle one."""

    @cached_property
    def rate(self) -> float:
        return float(self.arriving.sum())

    @cached_property
    def shares(self) -> Floats:
        return self.arriving / (self.rate or 1)

    @cached_property
    def refused(self) -> Bools:
        return np.asarray(self.space.placement < 0)

    @cached_property
    def misfit(self) -> Floats:
        """For each state, the probability that a fresh customer does not fit."""
        return np.asarray(np.einsum("nv,v->n", self.refused, self.shares))

    @cached_property
    def departures(self) -> Matrix:
        rates = np.append(self.leaving, np.zeros(3 * len(self.shares)))
        return self.space.inflow(rates).T.tocsr()

    @cached_property
    def entries(self) -> Matrix:
        """The probabilities of the states to which a fresh customer who fits leads."""
        state, variant = np.nonzero(~self.refused & (self.shares > 0))
        return self.matrix(self.shares[variant], state, self._after[state, variant])

    @cached_property
    def stuck(self) -> Ints:
        return np.flatnonzero(self.misfit > 0)

    @cached_property
    def head_moves(self) -> tuple[Matrix, Matrix]:
        """The rates of the departures after which the head still waits, and at which it enters."""
        leaves = self.departures[self.stuck].tocoo()
        before, after = self.stuck[leaves.row], leaves.col
        rate = leaves.data / self.misfit[before]
        freed = self.refused[before] & ~self.refused[after] & (self.shares > 0)
        edge, variant = np.nonzero(freed)
        entered = self._after[after[edge], variant]
        return (
            self.matrix(rate * self.misfit[after], before, after),
            self.matrix(rate[edge] * self.shares[variant], before[edge], entered),
        )

    @cached_property
    def drawing(self) -> Ints:
        reached = np.zeros(len(self.misfit), bool)
        fresh = np.unique(self.head_moves[1].indices)
        while len(fresh):
            reached[fresh] = True
            fresh = np.unique(self.entries[fresh].indices)
            fresh = fresh[~reached[fresh]]
        return np.flatnonzero(reached)

    def throughput(self, memory: float) -> float:
        """The rate at which an endless queue is served: the least, if its start matters."""
        if not len(self.stuck):
            return math.inf
        stays, enters, draws, sticks = self.blocks
        pace = float(self.leaving.max())
        moves = sparse.block_array([[stays, enters], [pace * sticks, pace * draws]], format="csr")
        _, label = csgraph.connected_components(moves, connection="strong")
        source, target = moves.nonzero()
        least = math.inf
        for closed in np.setdiff1d(label, label[source[label[source] != label[target]]]):
            members = np.flatnonzero(label == closed)
            members = members[np.argsort(np.append(self.stuck, self.drawing)[members])]
            law = stationary(as_inflow(moves[members][:, members]), memory, no_tick).law
            waits = members < len(self.stuck)
            if waited := float(law[waits].sum()):
                least = min(least, pace * float(law[~waits].sum()) / waited)
        return least

    @cached_property
    def _after(self) -> Indices:
        """State × variant: the state after it enters."""
        return self.space.successors()[:, len(self.leaving) :]

    @cached_property
    def blocks(self) -> tuple[Matrix, Matrix, Matrix, Matrix]:
        """From stuck phases to stuck and to drawing ones; from drawing to drawing and to stuck."""
        (stays, enters), stuck, drawing = self.head_moves, self.stuck, self.drawing
        sticks = self.matrix(self.misfit[stuck], stuck, stuck)
        return (
            stays[stuck][:, stuck],
            enters[stuck][:, drawing],
            self.entries[drawing][:, drawing],
            sticks[drawing][:, stuck],
        )

    def matrix(self, values: Floats, rows: Ints, columns: Ints | Indices) -> Matrix:
        matrix = sparse.csr_array((values, (rows, columns)), (len(self.misfit),) * 2)
        matrix.eliminate_zeros()
        return matrix
