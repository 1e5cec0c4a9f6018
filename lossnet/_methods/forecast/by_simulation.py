"""A forecast from many independent runs, each from the start."""

import itertools
import math
from functools import partial
from typing import NamedTuple

import numpy as np

from lossnet import _limits
from lossnet._compiler.features import obstacle
from lossnet._compiler.network import Network, Stream
from lossnet._errors import ModelError, TooLargeError, UnsupportedError
from lossnet._methods.forecast.course import Course, Forecaster, Horizon, misfit_start, period_at
from lossnet._methods.job import DEFAULT_RTOL, Options
from lossnet._methods.markov.encoding import probing_rates
from lossnet._methods.refusals import in_bytes, in_seconds
from lossnet._methods.simulate.feeds import Feed
from lossnet._methods.simulate.meters import metered
from lossnet._methods.simulate.sampling import Generators, VariatesByLaw
from lossnet._methods.simulate.traffic import traffic_of
from lossnet._methods.workers import mapper, seed_of, worker_count
from lossnet._model.laws import Law
from lossnet._results.answer import Figures
from lossnet_solvers import budgets
from lossnet_solvers.arrays import Floats, Ints, Tick
from lossnet_solvers.precision import Controller, Goal
from lossnet_solvers.product_form.grid.lattice import added
from lossnet_solvers.simulation import blocks
from lossnet_solvers.simulation.blocks import Customers
from lossnet_solvers.simulation.clocks import convert
from lossnet_solvers.simulation.restarts import Observations, Restarts, Runs
from lossnet_solvers.simulation.state import SPARES
from lossnet_solvers.simulation.totals import Totals

_ROW_SECONDS = 3e-7
_BATCH_ROWS = 2**18
_ROW_BYTES = 300
_FIRST_RUNS, _LEAST_RUNS = 4000, 200
_WINDOW = 1 / 50
"""Of a mean service that is not exponential: the time within which a due customer is finishing."""
_NORMAL = 1.959963984540054


class _Sums(NamedTuple):
    """Over the runs whose start fitted."""

    runs: int
    moments: Floats
    """Of the arrivals x and each of the refusals and waits y: x, x²; y, xy, y²; y, xy, y²."""
    laws: list[Floats]
    """By class, as time × number in service."""
    most_fitted: tuple[int, ...]
    """The most customers of the start that fitted in any run, by class in seating order."""

    def plus(self, other: "_Sums") -> "_Sums":
        laws = [added(pair) for pair in zip(self.laws, other.laws, strict=True)]
        fitted = max(self.most_fitted, other.most_fitted)
        return _Sums(self.runs + other.runs, self.moments + other.moments, laws, fitted)


class _Experiment:
    """What every batch of runs shares."""

    def __init__(self, network: Network, horizon: Horizon, options: Options) -> None:
        streams, times, start = network.streams, horizon.times, horizon.start
        self.horizon, self.order, self.end = horizon, horizon.seating_order(network), times[-1]
        self.seed, self.memory = seed_of(options), max(options.memory, _limits.DEFAULT_MEMORY)
        traffic = [traffic_of(network, stream) for stream in streams]
        traffic = [
            x._replace(load=x.load + n) for x, n in zip(traffic, start.tolist(), strict=True)
        ]
        self.losable = np.array([x.blockable for x in traffic]) & [*map(network.may_lose, streams)]
        lowering, self.meters = metered(network, traffic)
        self.rules, variates = lowering.rules, VariatesByLaw()
        self.feeds = [Feed([k], network, traffic, lowering, variates) for k in range(len(streams))]
        self.paces = _paces(network, times)
        entered = set(self.rules.moves["stream"].tolist())
        self.timed = [
            k for k, s in enumerate(streams) if s.coupled or k in entered or s.renews_patience
        ]
        """The classes whose arrivals the loop itself times. It takes them from a pool."""
        peaks = (traffic[k].rate * _peak_factor(streams[k]) for k in self.timed)
        self.pool = max(peaks, default=0) * self.end + len(times)
        self.arrivals = sum(item.rate * item.attempts for item in traffic) * self.end
        self.records = int(min(sum(item.present for item in traffic), start.sum() + self.arrivals))
        looks = len(times) * (len(streams) + bool(entered) * (2 + self.records / 20))
        self.rows = 3 + self.arrivals + float(start.sum()) + looks
        """The work of a run."""

    def batch(self, task: tuple[int, int]) -> _Sums:
        """Run a batch, given its number and size. If it outgrows its arrays, retry with larger."""
        index, count = task
        records, pool = 2 * self.records + 64, int(1.3 * count * self.pool) + 4 * SPARES
        while True:
            if (size := _ROW_BYTES * (records + pool * len(self.timed))) > self.memory:
                raise TooLargeError(f"a run's customers take over {in_bytes(size)}; raise memory=")
            own = Generators(self.seed, index)
            seeds = np.array([own.counter(f"class {f.stream.name}")[0] for f in self.feeds])
            engine = Restarts(self.rules, None, seeds, 0.0, records)  # type: ignore[arg-type]
            totals = Totals.empty(self.rules, self.meters)
            if seen := engine.observe(self._runs(index, count, pool), totals, own.counter("moves")):
                return self._summed(seen)
            records, pool = 3 * records, 2 * pool

    def _runs(self, index: int, count: int, pool: int) -> Runs:
        def generators(k: int, *purpose: str) -> Generators:
            return Generators(self.seed, index, self.feeds[k].stream.name, *purpose)

        def drawn(k: int, purpose: str, rows: int) -> Customers:
            return self.feeds[k].customers(np.zeros(rows), generators(k, purpose), -math.inf)

        (times, start, _), parts, owners = self.horizon, [], []
        for k in self.order:
            rows = count * int(start[k])
            parts.append(self.feeds[k].present(rows, 0.0, generators(k, "start"), -math.inf))
            owners.append(np.repeat(np.arange(count), start[k]))
        for k, feed in enumerate(self.feeds):
            if feed.rate and self.end:
                run, when = self._arrival_times(feed, generators(k), count)
                parts.append(drawn(k, "arrivals", len(when))._replace(time=when))
                owners.append(run)
        blank = Customers.blank(count, self.rules.columns)  # One closes each run.
        arrivals, run = blocks.joined([*parts, blank]), np.concatenate([*owners, np.arange(count)])
        order = np.argsort(4 * run + np.minimum(arrivals.time / (self.end or 1), 2), kind="stable")
        probes = blocks.joined([drawn(k, "probes", count * len(times)) for k in range(len(start))])
        pools = [drawn(k, "pool", pool) for k in self.timed]
        spares = blocks.joined([blank.rows(slice(0)), *pools])
        firsts = run[order].searchsorted(np.arange(count))
        return Runs(times, start, arrivals.rows(order), firsts, probes, spares, *self.paces)

    def _arrival_times(self, feed: Feed, own: Generators, count: int) -> tuple[Ints, Floats]:
        """One Poisson stream on the class's clock, cut into the runs."""
        edges, rng = self.rules.edges, own.generator("gaps")
        reading = self.end if feed.clock is None else convert(self.end, edges, feed.clock)
        spots = np.cumsum(rng.standard_exponential(rng.poisson(feed.rate * reading * count) + 1))
        run, share = np.divmod(spots[:-1] * (count / spots[-1]), 1)
        when = share * reading
        if feed.clock is not None:
            cycles, rest = np.divmod(when, feed.clock[-1])
            when = cycles * edges[-1] + np.interp(rest, feed.clock, edges)
        return np.minimum(run, count - 1).astype(np.int64), when

    def _summed(self, seen: Observations) -> _Sums:
        kept = (seen.fitted == self.horizon.start).all(axis=1)
        present, x, *fates = (array[kept] for array in seen[:4])
        products = [x, x * x, *(term for y in fates for term in (y, x * y, y * y))]
        times, laws = len(self.horizon.times), []
        for numbers in present.astype(np.int64).T:
            width = int(numbers.max(initial=0)) + 1
            cells = (numbers + width * np.arange(times)[:, None]).ravel()
            runs = np.bincount(cells, minlength=times * width)
            laws.append(runs.reshape(times, -1).astype(float))
        fitted = max(map(tuple, np.unique(seen.fitted[:, self.order], axis=0).tolist()), default=())
        return _Sums(len(x), np.array([term.sum(axis=0) for term in products]), laws, fitted)


def _peak_factor(stream: Stream) -> float:
    return max(stream.rates) / stream.rate if stream.rates and stream.rate else 1


def _paces(network: Network, times: Floats) -> tuple[Floats, Floats, Floats]:
    """The `rates`, `hazards` and `windows` of `Runs`."""
    periods, count = period_at(network, times), len(network.periods) or 1
    rates, hazards = np.zeros((2, len(times), len(network.streams)))
    windows = np.full(len(network.streams), math.inf)
    for k, stream in enumerate(network.streams):
        means = np.broadcast_to(stream.mean_services or stream.mean_service, count)
        memoryless = isinstance(stream.service, Law) and stream.service.exponential
        if not memoryless:
            windows[k] = _WINDOW * means[0]
        if stream.moves:
            hazards[:, k] = 1 / (means[periods] if memoryless else windows[k])
        rates[:, k] = probing_rates(stream, count)[periods]
    return rates, hazards, windows


def prepare(network: Network, horizon: Horizon, options: Options) -> Forecaster:
    features = network.features
    if "general arrivals" in features:
        raise UnsupportedError(
            f"{features['general arrivals']} has arrivals that are not Poisson, so what one "
            "of them finds is not the state at a given time; give it a `rate`, or `peakedness`"
        )
    if reason := obstacle("simulated forecast", features):
        raise UnsupportedError(f"{reason}, which no forecast takes")
    experiment = _Experiment(network, horizon, options)
    seconds = _LEAST_RUNS * _ROW_SECONDS * experiment.rows
    unbounded = options.replications is None and seconds > budgets.LONGEST_FORECAST
    if unbounded or _ROW_BYTES * experiment.rows > experiment.memory:
        raise TooLargeError(
            f"each run has about {experiment.rows:.3g} customers, and {_LEAST_RUNS} of them would "
            f"take {in_seconds(seconds)}; forecast a shorter time, or use ln.solve for the long run"
        )
    return Forecaster(seconds, partial(_run, network, experiment, options))


def _goal(experiment: _Experiment, options: Options) -> Goal:
    """Work is counted in runs."""
    clock = options.seconds or math.inf
    if options.replications:
        return Goal(options.rtol, options.replications, clock)
    if options.arrivals:
        return Goal(options.rtol, math.ceil(options.arrivals / (experiment.arrivals or 1)), clock)
    if options.seconds:
        return Goal(options.rtol, _limits.ARRIVALS, clock)
    seconds = budgets.SIMULATION_TO_RTOL if options.rtol else budgets.DEFAULT_SIMULATION
    most = max(int(seconds / _ROW_SECONDS / experiment.rows), _LEAST_RUNS)
    return Goal(options.rtol or DEFAULT_RTOL, most)


def _run(network: Network, experiment: _Experiment, options: Options, tick: Tick) -> Course:
    goal = _goal(experiment, options)
    controller, numbers = Controller(goal, tick), itertools.count()
    size = max(int(_BATCH_ROWS / experiment.rows), 1)
    total: _Sums | None = None

    def extend(runs: float) -> _Sums:
        nonlocal total
        sizes = (min(size, math.ceil(runs) - first) for first in range(0, math.ceil(runs), size))
        while tasks := [(next(numbers), n) for n in itertools.islice(sizes, worker_count(options))]:
            for (_, count), part in zip(tasks, spread(experiment.batch, tasks), strict=True):
                total = total.plus(part) if total else part
                controller.record(count)
            if controller.out_of_time:
                break
        assert total is not None
        _check_start(network, experiment, total, int(controller.spent))
        return total

    def wanted(sums: _Sums) -> float:
        return controller.work_for(_width(_course(network, experiment, sums)))

    with mapper(options) as spread:
        sums = controller.run(min(goal.most_work, _FIRST_RUNS), extend, wanted)
    course = _course(network, experiment, sums)
    width, warnings = _width(course), []
    if goal.rtol and width > goal.rtol:
        warnings.append(
            f"the highest chance is known to ±{100 * width:.2g}%, not ±{100 * goal.rtol:g}%; "
            "seconds= allows a longer run"
            if width < 1
            else "almost nobody was refused or waited in any run, so rely on the intervals alone"
        )
    details = {"seed": experiment.seed, "replications": sums.runs}
    return course._replace(details=details, warnings=tuple(warnings))


def _check_start(network: Network, experiment: _Experiment, sums: _Sums, tried: int) -> None:
    if sums.runs >= max(min(tried, 2), tried / 200):
        return
    for owner, fitted in zip(experiment.order, sums.most_fitted, strict=True):
        if fitted < experiment.horizon.start[owner]:
            raise misfit_start(network, experiment.horizon, owner, fitted)
    raise ModelError(
        f"start: with their random demands, these fitted in only {sums.runs} of {tried:,} runs"
    )


def _course(network: Network, experiment: _Experiment, sums: _Sums) -> Course:
    x, squares, *fates = sums.moments
    blocking = _share(x, squares, *fates[:3])
    blocking[2][:, ~experiment.losable] = 0
    waiting = Figures(*_share(x, squares, *fates[3:])) if network.delays else Figures.exactly(0 * x)
    means, margins = np.zeros((2, *x.shape))
    ranges = np.zeros((*x.shape, 2), np.int64)
    for owner, law in enumerate(sums.laws):
        numbers = np.arange(law.shape[1])
        means[:, owner] = law @ numbers / sums.runs
        spread = np.sum(law * (numbers - means[:, owner, None]) ** 2, axis=1)
        variance = spread / max(sums.runs - 1, 1)
        # The last term is for a number that no run has met.
        margins[:, owner] = _NORMAL * np.sqrt(variance / sums.runs) + 3 / sums.runs
        ranges[:, owner] = list(map(experiment.horizon.range_of, law))
    margins[experiment.horizon.times == 0] = 0
    carried = Figures(means, np.maximum(means - margins, 0), means + margins)
    return Course(Figures(*blocking), waiting, carried, ranges, {})


def _share(x: Floats, xx: Floats, y: Floats, xy: Floats, yy: Floats) -> tuple[Floats, ...]:
    """Σy / Σx, with Wilson's interval at the effective number of independent trials."""
    share = np.minimum(y / np.maximum(x, 1e-300), 1)
    spread = np.maximum(yy - 2 * share * xy + share**2 * xx, 0)
    alike = np.maximum(x**2 / np.maximum(xx, 1e-300), 1e-9)
    by_spread = share * (1 - share) * x**2 / np.where(spread > 0, spread, 1)
    # The spread may claim more trials than `alike` only once it rests on enough of each outcome.
    most = np.where((share * (1 - share) * alike >= 20) & (spread > 0), np.inf, alike)
    trials = np.where(by_spread > 0, np.minimum(by_spread, most), alike)
    pull = _NORMAL**2 / trials
    middle = (share + pull / 2) / (1 + pull)
    half = np.sqrt(pull * share * (1 - share) + pull**2 / 4) / (1 + pull)
    low = np.where(share > 0, middle - half, 0).clip(0)
    return share, low, np.maximum(middle + half, share).clip(max=1)


def _width(course: Course) -> float:
    """The relative half-width of the highest chance of being refused or of waiting."""
    value, low, high = np.array([course.blocking, course.waiting]).swapaxes(0, 1).reshape(3, -1)
    peak = value.argmax() if value.any() else high.argmax()
    return float((high - low)[peak] / 2 / max(value[peak], 1e-300))
