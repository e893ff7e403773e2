"""The notebooks are stored with their outputs, run, and give what their text says."""

import ast
import math
import re

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pytest

from tests.manual.pages import ROOT, without_setup

NOTEBOOKS = {path.stem: path for path in sorted((ROOT / "notebooks").glob("*.ipynb"))}
MOST_BYTES = 100_000
FIGURE = r"\d+(?:,\d{3})*\.\d+|\d+(?:,\d{3})+"
CLAIMS = {
    "01-first-steps": lambda n: (
        np.allclose(n["repriced"], n["spreads"]) and n["cs01"][1:3].sum() > 0.95 * n["cs01"].sum()
    ),
    "02-calibration": lambda n: 1e4 * n["fit"].rmse < 0.75 and n["error"] ** 0.5 < 1,
    "03-levy-base-correlation": lambda n: np.ptp(n["curves"]["Gamma"].rhos) < np.ptp(n["curves"]["Gaussian"].rhos) / 2,
    "04-options-by-fft": lambda n: (
        abs(n["at_the_money"] - math.erf(0.15 / 2**0.5)) < 1e-5 and n["smile"][-1] > n["smile"][1]
    ),
    "05-shot-noise": lambda n: all(
        abs(law.probabilities @ law.losses + 0.6 * math.expm1(-0.025)) < 1e-8 for law in n["losses"].values()
    ),
    "06-structured-deals": lambda n: (
        n["result"].gap_frequency.value > 0 and abs(n["rated"].average_life.value[0] - 5.274) < 0.05
    ),
    "07-your-own-model": lambda n: n["fit"].rmse.max() < 5e-4 and 535e-4 < n["spreads"][0] < 750e-4,
    "08-uncertainty": lambda n: all(
        abs(row["posterior_deviation"] / row["standard_error"] - 1) < 0.1
        and abs(row["posterior_mean"] - row["fit"]) < 0.25 * row["standard_error"]
        for row in n["comparison"].rows()
    ),
    "09-a-desks-day": lambda n: (
        abs(n["profits"]["with hedges"]).max() < 0.005 * abs(n["profits"]["book"]).max()
        and abs(n["explained"]["unexplained"]) < 0.001 * abs(n["explained"]["pnl"])
    ),
    "10-loan-pool": lambda n: (
        abs(np.sort(n["drawn"])[-200:].mean() / n["tail"].expected_shortfall - 1) < 0.05
        and n["columns"]["of_shortfall"][0] > n["columns"]["of_expected_loss"][0]
    ),
    "11-implied-factor": lambda n: (
        abs(n["fit"].residuals).max() < 1e-6 and (np.diff(n["thin"]) < 0).all() and n["thin"].min() > 0
    ),
}


def text_of(output):
    return output.get("text") or output.get("data", {}).get("text/plain", "")


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_a_notebook_is_stored_with_its_outputs(name):
    """`make notebooks` stores them."""
    notebook = nbformat.read(NOTEBOOKS[name], 4)
    nbformat.validate(notebook)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    outputs = [output for cell in cells for output in cell.outputs]
    texts = list(map(text_of, outputs))
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert any(re.search(r"\d\.\d", text) for text in texts)
    assert [output for output in outputs if output.output_type == "error" or output.get("name") == "stderr"] == []
    assert [text for text in texts if re.search(r"/\w+/\w+|\bnan\b", text)] == []
    assert NOTEBOOKS[name].stat().st_size < MOST_BYTES


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_a_notebook_opens_with_a_question_and_a_formula_and_ends_in_words(name):
    first, *_, last = nbformat.read(NOTEBOOKS[name], 4).cells
    assert re.search(r"\?\*\*.*\$\$", first.source, re.DOTALL)
    assert last.cell_type == "markdown"
    assert len(last.source.split()) >= 25


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_the_figures_in_a_notebooks_words_are_those_of_its_cells(name):
    """Each that has decimals or thousands is a rounding of one in the code or the outputs."""
    cells = nbformat.read(NOTEBOOKS[name], 4).cells
    code = [cell for cell in cells if cell.cell_type == "code"]
    shown = " ".join([*(cell.source for cell in code), *(text_of(output) for cell in code for output in cell.outputs)])
    known = np.array([float(word.replace(",", "")) for word in re.findall(FIGURE, shown)])
    words = " ".join(cell.source for cell in cells[1:] if cell.cell_type == "markdown")
    for word in re.findall(FIGURE, re.sub("`[^`]*`", "", words)):
        half_a_digit = 0.501 * 10.0 ** -len(word.partition(".")[2])
        assert np.abs(known - float(word.replace(",", ""))).min() <= half_a_digit, word


@pytest.mark.slow
@pytest.mark.parametrize("name", NOTEBOOKS)
def test_a_notebook_runs_and_gives_what_it_says(name):
    names = {"__name__": __name__}
    plt.switch_backend("agg")
    with without_setup():
        for cell in nbformat.read(NOTEBOOKS[name], 4).cells:
            if cell.cell_type == "code":
                run_cell(cell.source, name, names)
    plt.close("all")
    assert CLAIMS[name](names)


def run_cell(source, notebook, names):
    """As a kernel does: a last expression is shown."""
    body = ast.parse(source).body
    last = body.pop().value if isinstance(body[-1], ast.Expr) else ast.Constant(None, lineno=1, col_offset=0)
    exec(compile(ast.Module(body, []), notebook, "exec"), names)
    shown = eval(compile(ast.Expression(last), notebook, "eval"), names)
    getattr(shown, "_repr_png_", shown.__repr__)()
