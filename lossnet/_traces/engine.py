"""Running the rows of a trace through the general event loop."""

import math
from typing import Any

import numpy as np

from lossnet._compiler.customers import sharing_groups
from lossnet._compiler.network import Network, Stream
from lossnet._compiler.rules import Lowering
from lossnet._compiler.scales import elastic_steps, scale_of, step_of_values
from lossnet._compiler.sharing import as_gangs
from lossnet._errors import UnsupportedError
from lossnet._methods.simulate.meters import meters_for
from lossnet._model.numbers import Exact
from lossnet._traces.demands import FromRow, amounts_by_resource
from lossnet._traces.reading import Trace
from lossnet_solvers.arrays import Ints, Tick
from lossnet_solvers.records import NONE
from lossnet_solvers.simulation.blocks import Customers
from lossnet_solvers.simulation.general import General
from lossnet_solvers.simulation.state import Log
from lossnet_solvers.simulation.totals import Totals

BLOCK = 2**16
_TESTS = 10**6
"""About how many resources or machines are looked at between two reports of progress."""


class Playback:
    """One trace with a network's rules. It is the event loop's supply of customers."""

    def __init__(self, network: Network, streams: list[Stream], trace: Trace) -> None:
        self.network, self.trace = network, trace
        self.classes = self._branches = trace.class_positions(network.class_names)
        self._amounts, self._row = amounts_by_resource(network, trace), 0
        self._batches = (
            _batch_sizes(trace, self.classes) if "whole batch" in network.features else None
        )
        # Whether a row can leave at another time than the trace says.
        self._stays_vary = network.waits or network.slows or "FirstFit.stretch" in network.features
        self._crowd = len(trace) if self._stays_vary else trace.peak
        steps, largest = self._steps_and_largest(streams)
        most_held = self._crowd
        if "gang" in network.features:
            (owners, sizes), self._branches = self._gangs()
            streams = [
                as_gangs(stream, sizes[owners == k], np.ones(sum(owners == k)), network.resources)
                for k, stream in enumerate(streams)
            ]
            most_held *= int(sizes.max())
        scales = map(scale_of, network.resources, steps, (most * most_held for most in largest))
        queues = self._queues(streams) if network.waits else None
        self.lowering = Lowering(network, streams, dict(enumerate(scales)), queues=queues)

    def run(self, tick: Tick) -> tuple[Log, Totals]:
        """From the first arrival to the last departure. Gives what became of each row, and all."""
        trace, rules, waits = self.trace, self.lowering.rules, self.network.waits
        count, totals = len(trace), self._empty_totals()
        engine = General(rules, self, np.zeros(0, np.int64), trace.arrival[0], count + 1)
        ends_early = bool(self.network.features.keys() & {"patience", "preempts"})
        fates = Log(
            np.full(count, np.nan), np.zeros(count * waits), np.zeros(count * ends_early, "u4")
        )
        engine.keep_log(fates)
        end, leg = (
            math.inf if self._stays_vary else trace.end,
            _TESTS // (1 + rules.cells // 50) + 1,
        )
        # Each row arrives once, leaves at most once, and may see its patience end as it starts.
        for done in range(0, steps := (2 + waits) * count, leg):
            engine.run(totals, end, count + 1, leg)
            tick(done / steps)
        if engine.backlog:
            row = trace.order[engine.first_waiting]
            raise trace.table.error(row, None, "can never fit, so it would wait for ever")
        return fates, totals

    def arrivals(self) -> Customers:
        trace, lowering = self.trace, self.lowering
        if self._row >= len(trace):
            return self.spares(0, 1)
        rows = slice(self._row, self._row + BLOCK)
        branches = self._branches[rows].astype(np.int64)
        drawn = np.zeros((len(branches), lowering.rules.columns), np.int64)
        for branch in np.flatnonzero(np.bincount(branches)) if self._amounts else ():
            own = np.flatnonzero(branches == branch)
            for column, amount, resource in lowering.draws[branch]:
                drawn[own, column] = self._units(self._row + own, resource, amount.default)
        if self._batches is not None:
            columns = lowering.rules.classes["batch_column"][self.classes[rows]]
            own = np.flatnonzero(columns != NONE)
            drawn[own, columns[own]] = self._batches[rows][own]
        self._row += BLOCK
        return Customers(trace.arrival[rows], branches, trace.duration[rows], drawn)

    def spares(self, stream: int, count: int) -> Customers:
        return Customers.blank(count, self.lowering.rules.columns)

    def _units(self, rows: Ints, resource: int, default: Exact | None) -> Ints:
        """The least amounts of some rows of one class, in whole units."""
        item = self.network.resources[resource]
        least = self.network.streams[self.classes[rows[0]]].least_of(item)
        values = self._amounts[resource][rows] * float(least)
        if (empty := np.isnan(values)).any():
            if default is None:
                row, column = self.trace.order[rows[empty][0]], self.trace.columns[item.label]
                cause = "is empty, and the class's own amount is random"
                raise self.trace.table.error(row, column, cause)
            values[empty] = float(default)
        return self.lowering.scales[resource].wholes(values)

    def _steps_and_largest(self, streams: list[Stream]) -> tuple[list[list[Any]], list[float]]:
        """By resource: the amounts that its unit must divide, and the largest full amount."""
        trace, resources = self.trace, self.network.resources
        steps: list[list[Exact | None]] = [[] for _ in resources]
        largest = [0.0] * len(resources)
        for key, values in trace.amounts.items():
            if key not in trace.derived:
                filled = values[~np.isnan(values)]
                trace.derived[key] = step_of_values(filled), filled.max(initial=0)
            step, largest[self.network.index[key]] = trace.derived[key]
            steps[self.network.index[key]].append(step)
        for stream in streams:
            for resource, amount in stream.amounts():
                own: Any = amount.default or 0 if isinstance(amount, FromRow) else amount
                least = stream.least_of(resources[resource])
                if least < 1 and isinstance(amount, FromRow) and (step := steps[resource][0]):
                    steps[resource].append(step * least)
                steps[resource] += own, *elastic_steps(resources[resource], own, least)
                largest[resource] = max(largest[resource], float(own / least))
        return steps, largest

    def _empty_totals(self) -> Totals:
        """With meters that have the range of the trace."""
        trace, scales = self.trace, list(self.lowering.scales.values())
        by_class = np.bincount(self.classes, minlength=len(self.network.streams))
        crowds = np.minimum([*by_class, self._crowd], min(self._crowd, 2**20))
        span = float(np.ptp(trace.arrival) + trace.duration.max()) or 1
        present, usual = max(float(trace.duration.sum()) / span, 1), [0.0] * len(scales)
        for resource, values in self._amounts.items():
            usual[resource] = present * float(
                np.nan_to_num(values[:: len(values) // BLOCK + 1]).mean()
            )
        detail = 32 if trace.added is None and len(scales) <= 16 else 1  # Each draw keeps its own.
        return Totals.empty(self.lowering.rules, meters_for(scales, crowds.tolist(), usual, detail))

    def _gangs(self) -> tuple[tuple[Ints, Ints], Ints]:
        """The class and the number of machines of each branch; and the branch of each row."""
        own, given = np.ones(len(self.network.streams), np.int64), self.trace.machines
        for owner, (name, customer) in enumerate(self.network.model.classes.items()):
            if isinstance(customer.machines, int):
                own[owner] = customer.machines
            elif customer.machines and given is None:
                raise UnsupportedError(
                    f"class {name!r} has a random number of `machines`, so its replay would not be "
                    "exact; give the trace a column `machines`, or use ln.simulate"
                )
        # Every class needs a branch, even one without rows.
        owners = np.append(self.classes, np.arange(len(own)))
        sizes = np.append(own[self.classes] if given is None else given, own)
        keys, branches = np.unique(owners * 2**32 + sizes.clip(max=2**31), return_inverse=True)
        return np.divmod(keys, 2**32), branches[: len(self.classes)]

    def _queues(self, streams: list[Stream]) -> list[tuple[int, ...]]:
        """The classes of each queue, by what their rows really ask for."""

        def asks(owner: int, resource: int, amount: Any) -> bool:
            if self.network.resources[resource].capacity == math.inf:
                return False
            if not isinstance(amount, FromRow):
                return bool(amount)
            values = self._amounts[resource][self.classes == owner]
            return bool((values > 0).any() or (amount.default and np.isnan(values).any()))

        needs = [
            {
                resource
                for resource, amount in stream.distinct_amounts()
                if asks(k, resource, amount)
            }
            for k, stream in enumerate(streams)
        ]
        return sharing_groups(needs)


def _batch_sizes(trace: Trace, classes: Ints) -> Ints:
    """Adjacent rows of one class at one time are a batch. The first has its size; the rest, 0."""
    firsts = np.flatnonzero(
        np.append(True, (np.diff(trace.arrival) != 0) | (np.diff(classes) != 0))
    )
    sizes = np.zeros(len(trace), np.int64)
    sizes[firsts] = np.diff(firsts, append=len(trace))
    return sizes
