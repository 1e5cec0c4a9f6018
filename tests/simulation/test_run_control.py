"""Seeds, the length of a run, its limits, and stopping it."""

import json
import random
import tracemalloc

import numpy as np
import pytest
from click.testing import CliRunner

import lossnet as ln
from lossnet._cli import main
from lossnet._compiler.compile import compile_model
from lossnet._methods.job import Options
from lossnet._methods.simulate import prepare
from tests.reference import model_of
from tests.simulation.checks import link, lognormal


def test_a_seed_repeats_and_leaves_global_state_alone():
    model = link(10, load=8, service=lognormal(2), needs={"link": {"dist": "poisson", "mu": 1}})
    first = ln.simulate(model, arrivals=5000, seed=7).to_dict()
    random.random(), np.random.random()  # noqa: NPY002
    before = random.getstate(), str(np.random.get_state())  # noqa: NPY002
    assert ln.simulate(model, arrivals=5000, seed=7).to_dict() == first
    assert (random.getstate(), str(np.random.get_state())) == before  # noqa: NPY002
    assert ln.simulate(model, arrivals=5000, seed=8).overall != first["overall"]


def test_a_drawn_seed_is_recorded():
    result = ln.simulate(link(10, load=8), arrivals=5000)
    again = ln.simulate(link(10, load=8), arrivals=5000, seed=result.details["seed"])
    assert again.to_dict() == result.to_dict()


@pytest.mark.parametrize("arrivals", [1, 7, 33, 10_001])
@pytest.mark.parametrize("options", [{}, {"replications": 1}, {"warmup": 0}, {"warmup": 3}])
def test_arrivals_is_the_total_that_is_counted(arrivals, options):
    for model in (link(3, load=2), link(3, load=0.5, sources=5)):
        result = ln.simulate(model, arrivals=arrivals, seed=1, workers=1, **options)
        assert result.details["arrivals"] == arrivals
        assert result.interval["x"][0] < result.interval["x"][1]


def test_rtol_is_reached_or_a_warning_says_not():
    result = ln.simulate(link(10, load=8), rtol=0.005, seed=1)
    low, high = result.interval["x"]
    assert 0.001 < (high - low) / 2 / result.overall <= 0.005
    with pytest.warns(ln.LossnetWarning, match="before it reached rtol"):
        ln.simulate(link(10, load=8), rtol=0.005, arrivals=10_000, seed=1)


def test_variants_share_their_random_numbers():
    """So the difference between them varies less than either does."""
    model, options = link(20, load=16), {"arrivals": 20_000, "replications": 4, "workers": 1}
    pairs = np.array(
        [
            [ln.simulate(m, seed=seed, **options).overall for m in (model, link(21, load=16))]
            for seed in range(12)
        ]
    )
    assert np.diff(pairs).std() < pairs[:, 0].std() / 2


def test_memory_does_not_grow_with_the_run():
    def peak(arrivals):
        tracemalloc.start()
        ln.simulate(model, arrivals=arrivals, replications=2, seed=1, workers=1)
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    model = link(10, load=8, retry=ln.Retry(0.5, 1))
    ln.simulate(model, arrivals=10)
    assert peak(2_000_000) < 1.3 * peak(200_000)


@pytest.mark.parametrize("workers", [1, 2])
def test_an_interrupt_ends_a_run_of_days(workers):
    def interrupt(done):
        if done:
            raise KeyboardInterrupt

    options = Options(arrivals=10**13, replications=2, workers=workers, seed=1, warmup=10)
    with pytest.raises(KeyboardInterrupt):
        prepare(compile_model(link(10, load=8)), options).run(interrupt)


@pytest.mark.parametrize(
    ("model", "options", "error", "message"),
    [
        (link(3, load=2), {"arrivals": 1e14}, ln.TooLargeError, "pass the limit"),
        (link(3, load=2), {"arrivals": 0}, ln.ModelError, "arrivals"),
        (link(3, load=2), {"replications": 10**6}, ln.TooLargeError, "replications"),
        (link(3, load=2), {"replications": 9, "arrivals": 5}, ln.ModelError, "the total"),
        (link(3, load=2), {"warmup": 1e15}, ln.TooLargeError, "warm-up"),
        (link(3, load=2), {"executor": "cluster"}, ln.ModelError, "executor"),
        (link(1e18, load=1e12), {}, ln.TooLargeError, "raise memory="),
        (link(3, load=ln.Schedule([1, 2], 1e12)), {}, ln.TooLargeError, "cycle"),
        (link(2, load=1, retry=ln.Retry(1, 1e-12)), {}, ln.TooLargeError, "the shortest run"),
        (link(3, "wait", load=3), {}, ln.ModelError, "without end"),
        (link(3, load=3, retry=ln.Retry(1, 1)), {}, ln.ModelError, "without end"),
        (link(3, "wait", load=1, retry=ln.Retry(0.5, 1)), {}, ln.ModelError, "nobody is refused"),
    ],
)
def test_refusals(model, options, error, message):
    with pytest.raises(error, match=message):
        ln.simulate(model, **options)


def test_a_queue_that_only_the_run_shows_to_be_unstable():
    """Capacity over mean demand would allow a load of 3.3, but nobody may overtake."""
    demand = {"link": {"dist": "binom", "n": 6, "p": 0.5}}
    model = link(10, "wait", load=3.2, needs=demand, service=lognormal(1))
    with pytest.raises(ln.ModelError, match="unstable"):
        ln.simulate(model, arrivals=200_000, seed=1)


def test_sources_that_are_shut_out_do_not_stall_the_warm_up():
    model = model_of(
        {"link": 50},
        hog={"load": 1e3, "needs": {"link": 1}},
        eager={"load": 1e9, "sources": 2, "needs": {"link": 25}},
    )
    result = ln.simulate(model, arrivals=1000, seed=1, seconds=1)
    assert result.details["arrivals"] == 1000


def test_the_command(tmp_path):
    link(10, load=8).save(path := tmp_path / "model.toml")
    arguments = ["simulate", str(path), "--arrivals", "1e4", "--seed", "3", "--json"]
    printed = json.loads(CliRunner().invoke(main, arguments).stdout)
    assert printed == ln.simulate(ln.load(path), arrivals=10_000, seed=3).to_dict()
    refused = CliRunner().invoke(main, ["simulate", str(path), "--arrivals", "1e20"])
    assert (refused.exit_code, "limit" in refused.stderr) == (2, True)
