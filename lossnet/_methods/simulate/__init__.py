"""The event simulator, as a method.

| Step | Modules |
|---|---|
| Size and cost a run | `design`, from `traffic`, `costs`, `starts` and `fates` |
| Draw the customers | `drawing`, from `feeds`, `sampling` and `equilibrium` |
| Run | `study` decides how long; `rounds` advances each `replication` |
| Go on by splitting | `rare`, with `bottlenecks`, `split_runs` and `detours` |
| Answer | `estimates`, with `shares` and `measures`; `settling` and `tails` lead to `cautions` |
"""

from lossnet._compiler.network import Network
from lossnet._methods.job import Job, Options
from lossnet._methods.simulate.design import Design, RareAim
from lossnet._results.answer import Answer
from lossnet._results.solved import Solved
from lossnet_solvers.arrays import Tick


def prepare(
    network: Network, options: Options, overall: bool = False, aim: RareAim | None = None
) -> Job:
    """With `overall`, `rtol` applies to the overall blocking instead of the median class."""
    design = Design(network, options, overall, aim)

    def run(tick: Tick) -> Answer:
        from lossnet._methods.simulate.study import simulate

        solved = Solved(network, "simulate", simulate(design, tick))
        return solved.within(options.within if network.delays else None).answer

    work = design.expected_arrivals
    return Job("simulate", "estimate", work, "arrivals", design.seconds, design.memory, run)
