"""The notebooks and the README's example run, and give what their text says."""

import ast
import math
import re
import warnings
from pathlib import Path

import nbformat
import numpy as np
import pytest

import jaxcredit as jc
from tests.differences import slope

ROOT = Path(__file__).parents[1]
CLAIMS = {
    "1-first-steps": lambda n: (
        np.allclose(n["repriced"], n["spreads"]) and n["cs01"][1:3].sum() > 0.95 * n["cs01"].sum()
    ),
    "2-calibration": lambda n: 1e4 * n["fit"].rmse < 0.75 and n["error"] ** 0.5 < 1,
    "3-levy-base-correlation": lambda n: np.ptp(n["curves"]["Gamma"].rhos) < np.ptp(n["curves"]["Gaussian"].rhos) / 2,
    "4-options-by-fft": lambda n: (
        abs(n["at_the_money"] - math.erf(0.15 / 2**0.5)) < 1e-5 and n["smile"][-1] > n["smile"][1]
    ),
    "5-shot-noise": lambda n: abs(n["losses"].probabilities @ n["losses"].losses + 0.6 * math.expm1(-0.025)) < 1e-8,
    "6-structured-deals": lambda n: (
        n["result"].gap_frequency.value > 0 and abs(n["rated"].average_life.value[0] - 5.274) < 0.05
    ),
    "7-your-own-model": lambda n: n["fit"].rmse.max() < 5e-4 and 535e-4 < n["spreads"][0] < 750e-4,
    "8-uncertainty": lambda n: all(
        abs(row["posterior_deviation"] / row["standard_error"] - 1) < 0.1
        and abs(row["posterior_mean"] - row["fit"]) < 0.25 * row["standard_error"]
        for row in n["comparison"].rows()
    ),
}


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_notebook(path):
    notebook, names = nbformat.read(path, 4), {"__name__": __name__}
    nbformat.validate(notebook)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jc.ArbitrageWarning)
        for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
            body = ast.parse(cell.source).body
            last = body.pop().value if isinstance(body[-1], ast.Expr) else ast.Constant(None, lineno=1, col_offset=0)
            exec(compile(ast.Module(body, []), path.name, "exec"), names)
            shown = eval(compile(ast.Expression(last), path.name, "eval"), names)
            getattr(shown, "_repr_png_", shown.__repr__)()
    assert CLAIMS[path.stem](names)


def test_the_readme_example():
    (example,) = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)
    printed = []
    names = {"print": printed.append}
    exec(example, names)
    assert printed[1].shape == (125, 5)
    assert float(printed[1].sum()) == pytest.approx(slope(names["value"], names["spreads"], step=1e-6), rel=1e-6)


def test_links_in_the_manual_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for file, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text("utf-8")):
            target = page.parent / file if file else page
            assert target.exists(), (page.name, file)
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE) if anchor else []
            assert not anchor or anchor in [title.lower().replace(" ", "-") for title in titles], (page.name, anchor)
