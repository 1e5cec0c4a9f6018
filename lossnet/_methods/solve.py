"""`solve` and `compare`."""

from typing import Any

from lossnet._compiler.compile import compile_model
from lossnet._compiler.network import Network
from lossnet._errors import ConvergenceError, TooLargeError, UnsupportedError
from lossnet._methods.choice import Survey
from lossnet._methods.job import Options, read_options
from lossnet._model.model import Model
from lossnet._results.comparison import Comparison
from lossnet._results.result import Result, announce
from lossnet._views.progress import progress


def solve(model: Model, method: str = "auto", **options: Any) -> Result:
    """Find who is blocked. `auto` is exact where that takes seconds, and else an estimate.

    The methods are `exact` (the cheapest of `recursion`, `convolution`, `enumerate` and
    `markov`), `whitt`, `fixed-point`, `monte-carlo` and `simulate`. One that cannot serve the
    model refuses. Exact methods take `memory=` (bytes) and `grid=`; estimates take `seed=`,
    `rtol=`, `seconds=`, `workers=` and `executor=`; `ln.simulate` lists the rest.

    >>> r = ln.solve(ln.example("edge-site"), method="whitt")
    >>> r.kind
    'bound'
    """
    return announce(solve_network(compile_model(model), method, read_options(options)))


def compare(model: Model, method: str = "auto", **options: Any) -> Comparison:
    """The best answer, by `method`, beside Whitt's bound and the fixed point.

    >>> list(ln.compare(ln.example("edge-site")))
    ['best', 'whitt', 'fixed-point']
    """
    network, checked = compile_model(model), read_options(options)
    results = {"best": announce(solve_network(network, method, checked))}
    refused = {}
    for name in ("whitt", "fixed-point"):
        try:
            results[name] = solve_network(network, name, checked)
        except (UnsupportedError, TooLargeError, ConvergenceError) as refusal:
            refused[name] = str(refusal)
    return Comparison(results, refused)


def solve_network(network: Network, method: str, options: Options) -> Result:
    """Solve without raising the result's warnings, as searches must on their way."""
    survey = Survey(network, options)
    with progress(survey.choose(method).method) as tick:
        return Result(network, *survey.answer(method, tick))
