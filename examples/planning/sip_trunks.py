"""How many SIP trunks keep every hour of the day within 1% blocking?

A call log has `arrival`, and `duration` or `departure`, as dates or in seconds.
"""

import numpy as np
import pandas as pd
from command_line import run, trace_parser

import lossnet as ln

HOUR, DAY = 3600, 86_400


def made_up_calls(days=20):
    rng, hours = np.random.default_rng(1), np.arange(24 * days)
    peaks = np.exp(-((hours % 24 - 10) ** 2) / 5) + 0.8 * np.exp(-((hours % 24 - 15) ** 2) / 6)
    starts = np.repeat(hours, rng.poisson(10 + 400 * peaks))
    arrivals = HOUR * (starts + rng.random(len(starts)))
    return pd.DataFrame({"arrival": arrivals, "duration": rng.lognormal(4.9, 0.8, len(starts))})


def main(trace, columns):
    calls = trace or made_up_calls()
    site = ln.Model("SIP trunks")
    site.add_station("trunks", 1)
    site.add_class("calls", needs=["trunks"])
    fitted = ln.from_trace(site, calls, columns, cycle=DAY, step=HOUR)
    # Blocking hardly depends on the shape of the holding time, and an exponential one is exact.
    holding = fitted.classes["calls"].service.mean
    day = fitted.replace({"classes.calls.service": holding})

    hourly = ln.size(day, "trunks", "1%")
    daily = ln.size(day, "trunks", "1%", over="average")
    table = {"erlangs": np.multiply(day.classes["calls"].rate.values, holding).round(1)}
    for found in (daily, hourly):
        table[f"lost on {found.capacity}"] = found.result.by_period["calls"].map("{:.2%}".format)
    print(pd.DataFrame(table).rename_axis("hour").to_string())

    worst = daily.result.by_period["calls"]
    replayed = ln.replay(site.replace({"stations.trunks": hourly.capacity}), calls, columns)
    print(
        f"\n{daily.capacity} trunks lose under 1% of a day's calls, but {worst.max():.1%} of "
        f"those in hour {worst.idxmax()}.\nDecision: order {hourly.capacity} trunks. "
        f"They would have lost {replayed.overall:.2%} of the logged calls."
    )


if __name__ == "__main__":
    run(main, trace_parser(__doc__))
