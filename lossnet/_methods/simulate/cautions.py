"""The warnings of a run: what it was too short to know, and what to do about it."""

from collections.abc import Iterator

import numpy as np

from lossnet._compiler.customers import waiting_circle
from lossnet._compiler.network import Network
from lossnet._methods.simulate import tails
from lossnet._methods.simulate.design import WARMUP
from lossnet._methods.simulate.estimates import Estimates
from lossnet._methods.simulate.fates import lost_of
from lossnet._text.figures import first_few
from lossnet_solvers.arrays import Bools
from lossnet_solvers.rules import ARRIVED, LOST

_ENOUGH_BATCHES = 5
_EARLY_SHARE = 0.2
"""Sticky detours have settled once finding them can have cost at most this share of the losses."""


def cautions(found: Estimates) -> Iterator[str]:
    design, network, history = found.design, found.design.network, found.history
    yield from _too_few_events(found)
    if circle := waiting_circle(network) if "then" in network.features else []:
        yield (
            f"customers who stay as {' and as '.join(map(repr, circle))} may wait for one "
            "another; if they can deadlock, the figures hold only until they do"
        )
    rtol = design.rtol if design.overall else design.options.rtol
    if rtol is not None and not found.split and found.precision() > rtol:
        yield f"the run ended before it reached rtol={rtol:g}; allow more seconds="
    if found.doubts.bias or history.warmup < design.relaxation / 2:
        widened = ", and the intervals are widened for it" if found.doubts.bias else ""
        yield (
            f"the warm-up of {history.warmup:.3g} is short beside a holding time of "
            f"{design.relaxation:.3g}, so the start may bias the result{widened}; raise warmup="
        )
    if history.parts > 1 and history.length / history.parts < 2 * WARMUP * design.relaxation:
        yield (
            f"the run is too short for honest intervals from {design.replications} "
            "replications; use 10 or more, or more arrivals"
        )
    yield from _unsettled(found)
    yield from _heavy_tails(found)
    sticky_losses = found.counts[:, design.detours > 1, LOST].sum()
    if not found.split and found.doubts.early_losses.sum() > _EARLY_SHARE * sticky_losses:
        yield (
            "too few calls were lost for the sticky detours to settle from their random start; if "
            "some are better than others, the true blocking is lower, and the intervals allow for "
            "that"
        )


def _too_few_events(found: Estimates) -> Iterator[str]:
    network, fates, counts = found.design.network, found.design.fates, found.counts
    unseen = fates.blockable & ~counts[..., ARRIVED].any(axis=0)
    if unseen.any():
        yield f"the run is too short to know about {_named(network, unseen)}, which never arrived"
    if found.design.overall:
        return
    few = ~unseen & ((fates.troubled(counts) > 0).sum(axis=0) < _ENOUGH_BATCHES)
    for chosen, metric, fate in (
        (few & fates.losable, "blocking", "were lost"),
        (few & fates.delayable & ~fates.losable, "waiting", "waited"),
    ):
        if chosen.any():
            yield (
                f"the run is too short to know the {metric} of {_named(network, chosen)}: too few "
                f"{fate}, so rely on the interval alone"
            )
    if (guessed := ~lost_of(counts).any(axis=0) & (found.blocking[0] > 0)).any():
        yield (
            f"even with splitting, none of {_named(network, guessed)} was lost, so the value shown "
            "is only a rough approximation"
        )


def _unsettled(found: Estimates) -> Iterator[str]:
    design, network, doubts = found.design, found.design.network, found.doubts
    if network.waits and (doubts.backlog_is_slow or doubts.queue_is_slow):
        yield (
            "the run is too short for the queue to settle, so waits may be longer than shown, "
            "or without end; use more arrivals"
        )
    elif doubts.backlog_is_slow:
        yield (
            "the run is too short for the number who wait to settle, so blocking may be "
            "higher than shown; use more arrivals"
        )
    if doubts.regimes:
        (least, best), *_, (most, worst) = doubts.regimes
        fate = "lost" if design.fates.losable.any() else "delayed"
        advice = "; a `reserve` on the later paths usually leaves only one" if design.surge else ""
        yield (
            f"the network has two regimes: replications that started {best} {fate} "
            f"{least:.3g} of all arrivals, and those that started {worst} {fate} {most:.3g}. "
            "It can stay in either for longer than the run, so each class's figures are those "
            f"of its worse regime, and the intervals span both{advice}"
        )
    elif doubts.drifting is not None:
        yield (
            f"the number of class {network.class_names[doubts.drifting]!r} in service still had a "
            "trend when counting began, so the figures may not be those of the long run; "
            "raise warmup="
        )
    if doubts.unseen_stays:
        name = network.class_names[doubts.unseen_stays[0].stream]
        yield (
            f"the run met too few of the long stays of class {name!r}, so other classes may fare "
            "worse than shown, and their intervals are widened for it; use more arrivals"
        )


def _heavy_tails(found: Estimates) -> Iterator[str]:
    index, name = found.doubts.wait_tail
    if index <= 2:
        yield f"the service of class {name!r} has so heavy a tail that " + (
            "the mean wait is infinite, whatever a run shows"
            if index <= 1
            else "a run usually shows too short a mean wait, and cannot bound it"
        )
    for name in tails.infinite_variance_gaps(found.design.network)[:1]:
        yield (
            f"the gaps of class {name!r} have no finite variance, so averages over time, such "
            "as `carried`, may be far off"
        )


def _named(network: Network, chosen: Bools) -> str:
    names = [repr(network.streams[k].name) for k in np.flatnonzero(chosen)]
    return f"{'class' if len(names) == 1 else 'classes'} {first_few(names)}"
