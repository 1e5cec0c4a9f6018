"""Drawing into bytes, with no screen; and the plot that suits each type of answer."""

import io
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import matplotlib

from lossnet._analysis.admission import OptimalAdmission
from lossnet._analysis.search.answers import Finding
from lossnet._results.comparison import Comparison
from lossnet._results.metrics import METRICS
from lossnet._results.result import unwrap
from lossnet._text.layout import tables_of
from lossnet._views.plots import classes, cuts, forecast, intervals, planning, policy, style

_SETTINGS = {"svg.fonttype": "none", "svg.hashsalt": "lossnet", "text.usetex": False}
_UNDATED = {
    "svg": {"Date": None, "Creator": None, "Format": None, "Type": None},
    "pdf": {"CreationDate": None},
}


def render(draw: Callable[..., Any], form: str, title: str | None = None) -> bytes:
    content = io.BytesIO()
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():  # type: ignore[arg-type]
        if form == "svg":  # The viewer draws the letters, with its own fonts.
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
        figure = style.FittedFigure((style.WIDTH, 1), layout="constrained")
        ax = draw(ax=figure.add_subplot())
        if title is not None:
            style.title(ax, title)
        figure.savefig(content, format=form, dpi=150, metadata=_UNDATED.get(form))
    return content.getvalue()


def picture(answer: Any, form: str) -> bytes:
    title = f"{tables_of(answer)[0].title} ({answer.kind})" if isinstance(answer, Finding) else None
    return render(partial(_choose(answer), answer), form, title)


def _choose(answer: Any) -> Callable[..., Any]:
    """The plot for an answer. A frame is known by its `attrs`."""
    if hasattr(answer, "iloc"):
        if "intact" in answer.attrs:
            return cuts.failures
        if "band" in answer.attrs:
            return forecast.forecast
        if "swept" in answer.attrs:
            target = answer.attrs.get("target")
            metric = "revenue" if answer.attrs.get("priced") and target is None else None
            return partial(planning.sweep, target=target, metric=metric)
        return planning.gains if answer.index.name == "resource" else planning.sensitivity
    if isinstance(answer, OptimalAdmission):
        return policy.policy
    if hasattr(answer, "questions"):
        return intervals.intervals
    if isinstance(answer, Comparison) and len(answer) > 1:
        return classes.comparison
    solved = unwrap(style.result_of(answer))
    metric, target = solved.period_metric, None
    if isinstance(answer, Finding):
        metric, target = answer.metric, None if isinstance(answer.target, dict) else answer.target
    by_period = solved.answer.by_period is not None and METRICS[metric].by_period
    plot = classes.schedule if by_period else classes.blocking
    return partial(plot, metric=metric, target=target)
