"""Bad values, combinations without a meaning, files and paths."""

import pytest
from scipy import stats

import lossnet as ln
from tests.reference import model_of
from tests.release.saved_models import SUFFIXES, saved_models

STATIONS = {"s": 9, "t": 9, "n": {"capacity": 4, "count": 3}, "m": {"capacity": 4, "count": 2}}


def solved(settings=None, **fields):
    model = model_of(STATIONS, x={"load": 1, "needs": ["s"], **fields})
    return ln.solve(model.replace(settings or {}))


def fallback(**terms):
    return {"first_fit": [{"s": 2}, {"t": 1}], **terms}


@pytest.mark.parametrize(
    ("field", "value"),
    [
        *(("elastic", x) for x in (0, 1.5, -1, True, "fast", {"of": ["s"]})),
        *(("elastic", {"least": 0.5} | x) for x in ({"of": ["t"]}, {"of": []}, {"stretch": 1})),
        *(("batch", x) for x in (0, 1.5, "two", stats.poisson(2), stats.uniform(1, 2))),
        *(("batch", x) for x in (stats.zipf(1.5), ln.Fixed(2.5), {"size": 2, "whole": "yes"})),
        *(("machines", x) for x in (0, 2.5, [2], stats.expon(1), 2)),
        *(("needs", fallback(stretch=x)) for x in ([1], [1, 0], 2)),
        *(("needs", fallback(reserve=x)) for x in ([{}], [{"t": 1}, {}], [{"s": -1}, {}])),
    ],
    ids=lambda value: str(value).partition(" object at")[0],
)
def test_a_bad_value_names_its_class_and_field(field, value):
    with pytest.raises(ln.ModelError, match=f"class 'x': {field}"):
        solved(**{field: value})


WHOLE, BALANCED = ln.Batch(2, whole=True), {"sharing": "balanced"}


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"batch": 2, "sources": 3}, "both batch and sources"),
        ({"batch": 2, "peakedness": 3}, "both batch and peakedness"),
        ({"batch": WHOLE, "retry": ln.Retry(0.5, 1)}, "`retry`, but a whole `batch`"),
        ({"batch": WHOLE, "settings": {"when_full": "wait"}}, "can wait .* whole `batch`"),
        ({"elastic": 0.5, "then": ln.Move({"x": 0.5}, "stay")}, "`elastic` and when_full"),
        ({"machines": 2, "needs": ["n", "m"]}, "both 'm' and 'n' have a `count`"),
        ({"settings": BALANCED}, "needs a class with `elastic`"),
        ({"settings": BALANCED, "elastic": 0.5, "needs": ["s", "t"]}, "divides one resource"),
        ({"settings": BALANCED, "elastic": 0.5, "needs": ["n"]}, "'n' has a `count`"),
        ({"settings": BALANCED, "elastic": ln.Elastic(0.5, stretch=False)}, "stretch=True"),
        ({"settings": {"sharing": "fair"}}, "sharing: unknown value 'fair'"),
    ],
)
def test_a_combination_without_a_meaning_is_refused(fields, message):
    with pytest.raises((ln.ModelError, ln.UnsupportedError), match=message):
        solved(**fields)


def test_balanced_sharing_needs_one_least():
    x, y = ({"load": 1, "needs": ["s"], "elastic": least} for least in (0.5, 0.25))
    with pytest.raises(ln.ModelError, match="class 'y' differs from class 'x'"):
        ln.solve(model_of({"s": 4}, x=x, y=y).replace(BALANCED))


def test_a_gang_that_is_too_large_is_always_lost():
    result = solved(needs=["n"], machines=4)
    assert result.blocking["x"] == 1
    assert "needs 4 machines of 'n', which has 3" in result.warnings[0]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_each_field_is_saved(suffix, tmp_path):
    (model := saved_models()["sharing"]).save(tmp_path / f"model.{suffix}")
    assert ln.load(tmp_path / f"model.{suffix}") == model


def test_a_path_reaches_each_argument():
    changes = {"elastic.least": 0.2, "elastic.stretch": False, "batch.whole": True}
    changes |= {"batch.size.p": 0.1, "needs.stretch.1": 2, "needs.reserve.0.link": 5}
    model = saved_models()["sharing"].replace({f"classes.data.{k}": x for k, x in changes.items()})
    data = model.classes["data"]
    assert data.elastic == ln.Elastic(0.2, stretch=False)
    assert data.batch == ln.Batch(stats.geom(0.1), whole=True)
    assert data.needs.to_data()["stretch"] == [1, 2]
    assert data.needs.to_data()["reserve"] == [{"link": 5}, {}]


def test_a_spreadsheet_may_have_a_station_called_machines(tmp_path):
    (path := tmp_path / "m.csv").write_text(
        "station,capacity\nmachines,5\n\nclass,load,machines\nx,1,2\n"
    )
    assert ln.load(path).to_dict()["classes"] == {"x": {"load": 1, "needs": {"machines": 2}}}
