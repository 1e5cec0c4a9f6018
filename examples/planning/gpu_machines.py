"""How many GPU machines would have turned away at most 1% of a log of jobs?

A job log has `arrival`, `duration` or `departure`, and `node.cpu`, `node.ram` and `node.gpu`.
"""

import numpy as np
import pandas as pd
from command_line import run, trace_parser

import lossnet as ln


def made_up_jobs(count=20_000):
    rng = np.random.default_rng(1)
    gpus = rng.choice([0, 1, 2, 4, 8], count, p=[0.15, 0.65, 0.1, 0.06, 0.04])
    cores = np.maximum(gpus, 1) * rng.choice([4, 8, 12], count)
    times = {
        "arrival": rng.exponential(90, count).cumsum(),
        "duration": rng.lognormal(7, 1.5, count),
    }
    return pd.DataFrame({**times, "node.cpu": cores, "node.ram": 6 * cores, "node.gpu": gpus})


def cluster(capacity, placement="first"):
    model = ln.Model("GPU cluster")
    model.add_station("node", capacity, placement=placement)
    model.add_class("jobs", needs={"node": {"gpu": 1}})
    return model


def main(trace, columns, machine):
    jobs, machine = trace or made_up_jobs(), dict(zip(("cpu", "ram", "gpu"), machine, strict=True))
    sized = {
        placement: ln.size(
            cluster(machine, placement), "node", "1%", vary="count", trace=jobs, columns=columns
        )
        for placement in ("first", "best")
    }
    for placement, found in sized.items():
        print(f"{placement} fit: {found.capacity} machines lose {found.result.overall:.2%}")

    placement = min(sized, key=lambda key: (sized[key].capacity, sized[key].result.overall))
    count, result = sized[placement].capacity, sized[placement].result
    pooled = ln.replay(cluster({kind: count * x for kind, x in machine.items()}), jobs, columns)
    print(f"One pool as large as {count} machines would lose {pooled.overall:.2%}.")
    for kind, amount in machine.items():
        print(f"{kind}: {result.mean_used('node', kind) / (count * amount):.0%} in use on average")
    print(f"\nDecision: buy {count} machines, and place jobs by {placement} fit.")


if __name__ == "__main__":
    parser = trace_parser(__doc__)
    parser.add_argument(
        "--machine",
        nargs=3,
        type=float,
        default=(96, 768, 8),
        metavar=("CPU", "RAM", "GPU"),
        help="one machine, in the log's units (default: 96 768 8)",
    )
    run(main, parser)
