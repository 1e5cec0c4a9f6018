"""Splits a network into independent chains, costs them, and gathers their answers."""

from collections.abc import Hashable, Sequence
from contextvars import copy_context

import numpy as np
from numpy.typing import ArrayLike

from lossnet._compiler.customers import finite_needs, queues
from lossnet._compiler.features import covers
from lossnet._compiler.network import Network
from lossnet._errors import TooLargeError, UnsupportedError
from lossnet._methods.job import Job, Options
from lossnet._methods.markov.admission import admission_scope
from lossnet._methods.markov.chain import Chain
from lossnet._methods.markov.counted import CountedChain
from lossnet._methods.markov.encoding import Scope, has_traffic
from lossnet._methods.markov.measures import ChainMeasures
from lossnet._methods.markov.ordered import OrderedChain, check_ordered
from lossnet._methods.markov.stability import check_stable
from lossnet._methods.markov.steady import ClassFigures
from lossnet._methods.refusals import in_bytes
from lossnet._methods.workers import worker_count
from lossnet._results.answer import Answer, Figures
from lossnet._results.solved import Solved
from lossnet_solvers.arrays import Floats, Tick, tick_part
from lossnet_solvers.components import components
from lossnet_solvers.markov.transient import MOST_THREADS

_MOST_PARTS = 500


def prepare(network: Network, options: Options) -> Job:
    whole = None if options.admit is None else admission_scope(network, options.admit)
    stable, parts = check_stable(network), independent_classes(network)
    within = options.within if network.delays else None
    if ordered := within is not None or _needs_order(network, parts):
        check_ordered(network)
    elif network.waits:
        _check_queue(network, parts)
    _check_retry_rates(network)
    kind: type[Chain] = OrderedChain if ordered else CountedChain
    scopes = [whole] if whole else [Scope(part, stable=stable) for part in parts]
    chains = [kind.of(network, scope, options.memory) for scope in scopes]
    kept = [8 * c.extent.states * (len(c.counters.cap) + len(network.periods)) for c in chains[:-1]]
    memory = max(chain.cost.memory for chain in chains) + sum(kept)
    if memory > options.memory:
        raise TooLargeError(
            f"the chains need {in_bytes(memory)}; memory= allows {in_bytes(options.memory)}"
        )
    passages = [x.passage_seconds for x in chains if within and isinstance(x, OrderedChain)]
    return Job(
        method="markov",
        kind="exact",
        work=round(sum(chain.extent.states for chain in chains)),
        unit="states",
        seconds=sum(chain.cost.seconds for chain in chains) + sum(passages),
        memory=memory,
        run=lambda tick: copy_context().run(_run, network, chains, options, within, tick),
    )


def _needs_order(network: Network, parts: list[tuple[int, ...]]) -> bool:
    return (
        not covers("unordered", network.features)
        # A chain of counters has one queue, but machines can tie the classes of several together.
        or any(len({queues(network)[k] for k in part}) > 1 for part in parts)
        # Nor does it follow a class without traffic into service, which is where its speed is.
        or any(stream.elastic and not stream.rate for stream in network.streams)
    )


def _check_queue(network: Network, parts: list[tuple[int, ...]]) -> None:
    sharing = (network.streams[k] for part in parts if len(part) > 1 for k in part)
    if "schedule" in network.features:
        cause = f"{network.features['schedule']} has a `Schedule`"
    elif finite := next((s for s in sharing if s.sources and s.rate), None):
        cause = f"class {finite.name!r} has `sources` and shares its queue with another class"
    else:
        return
    raise UnsupportedError(
        f'{cause}, which markov cannot honour with when_full="wait"; use simulate'
    )


def _check_retry_rates(network: Network) -> None:
    for stream in network.streams:
        if stream.retry and 0 < stream.rate * stream.retry.delay < 1e-100:
            raise UnsupportedError(
                f"class {stream.name!r} retries too seldom to follow; give it a load of 0"
            )


def independent_classes(network: Network) -> list[tuple[int, ...]]:
    """The groups of classes that share no finite resource, machine, customer or `queue_limit`."""
    classes, resources = len(network.streams), network.resources
    if network.queue_limit:
        return [tuple(range(classes))]
    links: list[tuple[int, Hashable]] = [
        (owner, resources[r].station if resources[r].machines > 1 else r)
        for owner, stream in enumerate(network.streams)
        for r in finite_needs(network, stream)
    ]
    if "then" in network.features:
        for owner, stream in enumerate(network.streams):
            links += [(owner, ("class", name)) for name in (stream.name, *stream.moves)]
    groups = components(classes, links)
    if len(groups) > _MOST_PARTS:
        raise TooLargeError(
            f"the model falls into {len(groups):,} separate chains, and the limit is {_MOST_PARTS}"
        )
    return groups


def _run(
    network: Network, chains: list[Chain], options: Options, within: float | None, tick: Tick
) -> Answer:
    total, spent, parts = sum(chain.cost.seconds for chain in chains), 0.0, []
    MOST_THREADS.set(worker_count(options))
    for chain in chains:
        parts.append(chain.solve(tick_part(tick, spent / total, chain.cost.seconds / total)))
        spent += chain.cost.seconds
    part_of = {owner: part for part in parts for owner in part.encoding.scope.classes}
    figures = [part_of[owner].figures(owner) for owner in range(len(part_of))]
    found = dict(zip(ClassFigures._fields, zip(*figures, strict=True), strict=True))
    by_period = {}
    if network.slows:
        speeds = [part_of[owner].speed(owner) for owner in range(len(part_of))]
        found["speed"], each = zip(*speeds, strict=True)
        by_period = {"speed": _by_period(network, each)} if network.periods else {}
    wanted = {
        "abandoned": any(stream.patience for stream in network.streams),
        "dropped": "preempts" in network.features,
        "waiting": network.delays,
        "mean_wait": network.delays,
        "attempt_blocking": "retry" in network.features,
        "speed": network.slows,
    }
    carried = np.zeros(len(part_of))
    for part in parts:
        variants = [item.variant for item in part.encoding.placements]
        np.add.at(carried, part.encoding.owner[variants], part.in_service)
    real = np.array([*map(has_traffic, network.streams)])  # The others were only a trickle.
    blocking, arrivals = _shares(found["blocking"]), real * found["arrivals"]
    answer = Answer(
        kind="exact",
        blocking=blocking,
        overall=blocking.averaged(arrivals),
        carried=real * carried,
        measures=ChainMeasures(network, parts, options.memory),
        metrics={
            name: (Figures.exactly if name == "mean_wait" else _shares)(found[name])
            for name in wanted
            if wanted[name]
        },
        by_period=_by_period(network, found["by_period"]) if network.periods else None,
        waits_by_period=by_period,
        details={
            "states": sum(len(part.counts) for part in parts),
            "solver": max(parts, key=lambda part: len(part.counts)).solved.solver,
            "residual": max(part.solved.residual for part in parts),
            "neglected": max(part.neglected for part in parts),
        },
        arrivals=arrivals if chains[0].ordered else None,
    )
    return Solved(network, "markov", answer).within(within).answer


def _shares(values: ArrayLike) -> Figures:
    return Figures.exactly(np.clip(values, 0, 1))


def _by_period(network: Network, by_class: Sequence[Floats | float]) -> Figures:
    return _shares(np.transpose([np.broadcast_to(x, len(network.periods)) for x in by_class]))
