"""The steady state of a `Queue`, and how long each kind of customer waits in it.

An endless queue has the matrix-geometric law of Neuts (1981).
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import spsolve_triangular

from lossnet_solvers.arrays import Floats, Tick, no_tick
from lossnet_solvers.markov.acceleration import Unsettled
from lossnet_solvers.markov.doubling import first_passage, inverse
from lossnet_solvers.markov.explore import Matrix, as_inflow, sum_by
from lossnet_solvers.markov.queue import Queue
from lossnet_solvers.markov.stationary import Stationary, stationary

_WORST_RESIDUAL = 1e-8


class Waits(NamedTuple):
    solved: Stationary
    """The law of the customers in service."""
    seen: Floats
    """That law, weighted by the number of idle sources."""
    clear: Floats
    """The probability that an arrival finds each state with no queue."""
    entry: Floats
    """State × variant: the probability that a customer enters from that state."""
    waiting: Floats
    """For each variant, the probability of having to wait."""
    mean_wait: Floats
    lengths: Floats | None = None
    """The law of the queue's length, if the chain cuts it off."""


def endless_waits(queue: Queue, memory: float, tick: Tick) -> Waits:
    """The steady state under Poisson arrivals at a stable rate, with no end to the queue."""
    stuck, drawing, rate = queue.stuck, queue.drawing, queue.rate
    stays, enters, draws, sticks = (block.toarray() for block in queue.blocks)
    waiting = np.diag(stays.sum(axis=1) + enters.sum(axis=1)) - stays
    clears = first_passage(waiting, enters, draws, sticks, rate, tick)

    # With the waiting spells censored, an arrival that does not fit jumps to the end of one.
    start, end = np.nonzero(clears)
    spells = clears[start, end] * queue.misfit[stuck[start]]
    arrivals = queue.entries + queue.matrix(spells, stuck[start], drawing[end])
    solved = stationary(as_inflow(queue.departures + rate * arrivals), memory, no_tick)

    stay = inverse(waiting - rate * clears @ sticks)
    held = rate * (solved.law * queue.misfit)[stuck] @ stay
    clear, held = solved.law / (1 + held.sum()), held / (1 + held.sum())
    law, at_head = clear.copy(), clear.copy()
    law[stuck] += held
    at_head[drawing] += held @ clears
    solved = solved._replace(law=law, solver=f"{solved.solver} and doubling")
    behind = float((held @ stay).sum())
    return _waits(queue, solved, law, clear, held.sum(), at_head, behind, held.sum(), rate)


def listed_waits(queue: Queue, sources: int | None, depth: int, memory: float, tick: Tick) -> Waits:
    """The steady state of one sparse chain over each length of the queue up to `depth`."""
    states, stuck, drawing, rate = len(queue.misfit), queue.stuck, queue.drawing, queue.rate
    serving = queue.space.counts.sum(axis=1)
    longest = max(sources - int(serving[stuck].min(initial=sources)), 0) if sources else depth + 1
    lengths = min(longest, depth) if len(stuck) else 0
    phases = np.append(stuck, drawing)
    state = np.append(np.arange(states), np.tile(phases, lengths))
    length = np.append(np.zeros(states), np.repeat(np.arange(lengths) + 1.0, len(phases)))
    real = np.append(np.ones(states, bool), np.tile(np.arange(len(phases)) < len(stuck), lengths))
    idle = (float(sources) - serving[state] - length).clip(0) if sources else np.ones(len(state))
    idle *= real & (length < depth)
    pace = float(queue.leaving.max(initial=1))
    moves = _listed_moves(queue, rate * idle, lengths, pace)
    reached = np.sort(csgraph.breadth_first_order(moves, 0, return_predecessors=False))
    by_length = np.unique(length[reached], return_inverse=True)[1].astype(np.int32)
    solved = stationary(as_inflow(moves[reached][:, reached]), memory, tick, by_length)
    full = np.zeros(len(state))
    full[reached] = solved.law / solved.law[real[reached]].sum()
    arriving, mean_idle = full * idle, float(full @ idle)
    clear = arriving[:states] / mean_idle
    at_head = clear + sum_by(state, full * ~real, states) * pace / (rate * mean_idle)
    waits = _waits(
        queue,
        solved._replace(law=sum_by(state, full * real, states)),
        sum_by(state, arriving, states),
        clear,
        arriving[states:].sum() / mean_idle,
        at_head,
        (full * real) @ (length - 1).clip(0) / (rate * mean_idle),
        (full * real)[states:].sum(),
        rate * mean_idle,
    )
    cut_off = 0 < lengths < longest
    return waits._replace(lengths=sum_by(length.astype(int), full * real)) if cut_off else waits


def _listed_moves(queue: Queue, arriving: Floats, lengths: int, pace: float) -> Matrix:
    """Among the states without a queue, and then the phases of each length in turn."""
    states, stuck, drawing = len(queue.misfit), queue.stuck, queue.drawing
    own = queue.departures + sparse.diags_array(arriving[:states]) @ queue.entries
    if not lengths:
        return sparse.csr_array(own)
    stays, enters, draws, sticks = queue.blocks
    phases, is_stuck = len(stuck) + len(drawing), np.arange(len(stuck))
    within = sparse.vstack([stays, pace * sticks]) @ sparse.eye_array(len(stuck), phases)
    shorter = sparse.vstack([enters, pace * draws], format="coo")
    into_drawing = sparse.eye_array(len(drawing), phases, k=len(stuck))
    queued = (
        sparse.kron(sparse.eye_array(lengths), within, "csr")
        + sparse.kron(sparse.eye_array(lengths, k=-1), shorter @ into_drawing, "csr")
        + sparse.diags_array(
            arriving[states:-phases], offsets=phases, shape=(lengths * phases,) * 2
        )
    )
    shape = states, lengths * phases
    joins = sparse.csr_array(((arriving[:states] * queue.misfit)[stuck], (stuck, is_stuck)), shape)
    empties = sparse.csr_array((shorter.data, (shorter.row, drawing[shorter.col])), shape[::-1])
    moves = sparse.block_array([[own, joins], [empties, queued]], format="csr")
    moves.eliminate_zeros()
    return moves


def _waits(
    queue: Queue,
    solved: Stationary,
    seen: Floats,
    clear: Floats,
    queued: float,
    at_head: Floats,
    behind: float,
    busy: float,
    rate: float,
) -> Waits:
    """Follow a customer of each variant from the state in which it reaches the head.

    It finds a queue with probability `queued`, and else the law `clear`. It spends a mean
    time `behind` others. There is a queue for a share `busy` of the time.
    """
    entry, head_wait = at_head[:, None] * ~queue.refused, np.zeros(len(queue.shares))
    exits: Floats = queue.departures.sum(axis=1)
    for variant in np.flatnonzero(queue.refused.any(axis=0)):
        states = np.flatnonzero(queue.refused[:, variant])
        leaves = queue.departures[states]
        system = (sparse.diags_array(exits[states]) - leaves[:, states]).T.tocsr()
        times = spsolve_triangular(system, at_head[states], lower=False)
        head_wait[variant] = times.sum()
        entry[:, variant] += np.asarray(times @ leaves) * ~queue.refused[:, variant]
    # Little's law for the head of the queue is an independent check.
    gap = abs(rate * head_wait @ queue.shares - busy) / (busy + 1e-100)
    if not (gap <= _WORST_RESIDUAL and behind >= 0):
        raise Unsettled(f"rounding leaves the queue's flows apart by a share of {gap:.1g}")
    solved = solved._replace(residual=max(solved.residual, float(gap)))
    waiting = queued + np.einsum("n,nv->v", clear, queue.refused)
    return Waits(solved, seen, clear, entry, waiting, behind + head_wait)
