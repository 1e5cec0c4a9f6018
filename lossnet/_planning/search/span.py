"""The settings of a knob that a search has to consider."""

from collections.abc import Callable
from typing import NamedTuple

from lossnet._compiler.network import Network
from lossnet._planning.search import bounds
from lossnet._planning.search.demand import shared_unit
from lossnet._planning.search.judge import Judge, Verdict
from lossnet._planning.search.knob import Knob


class Span(NamedTuple):
    knob: Knob
    """With its step."""
    floor: int
    ceiling: int
    monotone: bool
    skip: Callable[[int, Verdict], float] | None = None
    """From a setting that failed, the next one that can fare otherwise."""


def span_of(judge: Judge, network: Network, knob: Knob, step: object) -> Span:
    """Without a `step`, a capacity moves by the unit that the amounts asked of it share."""
    resource, by_amounts = knob.resources(network)[0], step is None and not knob.counts
    knob = knob if step is None else knob.with_step(step)
    monotone = bounds.is_monotone(judge, network, knob)
    if judge.trace is None:
        knob = knob.with_step(shared_unit(network, resource)) if by_amounts else knob
        floor = bounds.floor_of(judge, network, knob)
        return Span(knob, floor, max(bounds.ceiling_of(judge, network, knob), floor), monotone)
    from lossnet._planning.search.traced import TracedDemand

    demand = TracedDemand(network, judge.trace, resource, judge.waits)
    knob = knob.with_step(demand.unit()) if by_amounts else knob

    def skip(steps: int, verdict: Verdict) -> float:
        return demand.next_change(knob, steps, verdict.result) if verdict.result else steps + 1

    floor, skips = demand.floor(knob, judge.target), demand.can_skip and not knob.counts
    return Span(knob, floor, max(demand.ceiling(knob), floor), monotone, skip if skips else None)
