"""How many resource blocks of a 5G cell should be kept free for one slice?

A session log has `arrival`, `duration` or `departure`, the slice as `class`, and optionally the
blocks that each session holds as `cell`.
"""

import numpy as np
import pandas as pd
from command_line import run, trace_parser

import lossnet as ln

TARGET = 0.001


def made_up_sessions(seconds=50_000):
    rng, slices = np.random.default_rng(1), []
    for name, rate, stay, blocks in [("critical", 0.2, 20, 2), ("broadband", 0.12, 60, 4)]:
        arrivals = rng.uniform(0, seconds, round(rate * seconds))
        stays = rng.exponential(stay, len(arrivals))
        slices.append(
            pd.DataFrame({"arrival": arrivals, "duration": stays, "class": name, "cell": blocks})
        )
    return pd.concat(slices, ignore_index=True)


def main(trace, columns, blocks, protect):
    cell = ln.Model("5G cell")
    cell.add_station("cell", blocks)
    cell = ln.from_trace(cell, trace or made_up_sessions(), columns, groups=1)
    if protect not in cell.classes:
        raise ln.ModelError(f"--protect must be one of {list(cell.classes)}")
    # With exponential stays, a cell of few slices has an exact answer.
    cell = cell.replace({f'classes."{k}".service': c.service.mean for k, c in cell.classes.items()})
    others, rows = [name for name in cell.classes if name != protect], {}
    for kept in range(blocks // 2 + 1):
        policy = cell.replace({f'classes."{name}".reserve': {"cell": kept} for name in others})
        result = ln.solve(policy, seed=1)
        rows[kept] = result.blocking
        if met := result.interval[protect][1] <= TARGET:
            break
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("kept free")
    print(f"Blocking in a cell of {blocks} blocks")
    print(table.map("{:.3%}".format).to_string(), end="\n\n")
    if not met:
        print(f"Decision: add blocks. No reservation up to half of them protects {protect}.")
        return
    unreserved = ln.size(cell, "cell", {protect: TARGET}, seed=1).capacity
    print(
        f"Decision: keep {kept} blocks free for {protect}, which then loses under {TARGET:.1%}. "
        f"Without that, it takes a cell of {unreserved}.\nThe other slices pay with up to "
        f"{table[others].iloc[-1].max():.1%} blocking, against {table[others].iloc[0].max():.1%}."
    )


if __name__ == "__main__":
    parser = trace_parser(__doc__)
    parser.add_argument("--blocks", type=int, default=52, help="in the cell (default: 52)")
    parser.add_argument("--protect", default="critical", metavar="SLICE", help="default: critical")
    run(main, parser)
