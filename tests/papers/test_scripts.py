"""The scripts in examples/papers run, print their tables and draw their figures."""

import runpy
from pathlib import Path

import pytest
from matplotlib.image import imread

SCRIPTS = Path(__file__).parents[2] / "examples" / "papers"
SHOWN = {
    "bounded_memory": ["0.162322618", "0.323569603"],
    "discrete_sharing": ["0.514767947", "0.462349696", "0.018391292"],
    "fuzzy_customers": ["0.0641286452", "0.0920589938", "0.008287"],
    "multi_resource": ["0.74266", "0.95516"],
    "whitt_bandwidth": ["0.735294118", "0.45"],
}


@pytest.mark.parametrize("name", SHOWN)
def test_a_script(name, tmp_path, monkeypatch, capsys):
    monkeypatch.syspath_prepend(SCRIPTS)
    monkeypatch.setattr("sys.argv", [name, str(tmp_path)])
    runpy.run_path(str(SCRIPTS / f"{name}.py"), run_name="__main__")
    printed = capsys.readouterr().out
    assert all(value in printed for value in SHOWN[name]), printed
    (figure,) = tmp_path.iterdir()
    assert imread(figure).std() > 0.05
