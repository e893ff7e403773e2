"""The option, CPPI and CPDO jobs, on configs small enough to compile quickly."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import norm

import jaxcredit as jc
from jaxcredit._cli.config import load_config
from jaxcredit._cli.jobs._fans import Fan
from tests.commands import CONFIGS, command

CONTRACT = "[contract]\nfrequency = 1\nprotection = 'period_end'\naccrual = false\n"
STILL = """[indices]\nnames = ['a']\nspreads_bp = [100]\nweights = [1]
[[models]]\nname = 'brownian'\nsigma = 1e-9\n[simulation]\npaths = 4\n"""


def run(tmp_path, kind, text):
    (tmp_path / "job.toml").write_text(f"kind = '{kind}'\n[discount]\nrate = 0.03\n{text}")
    code, _, errors = command("run", tmp_path / "job.toml", "--out", tmp_path / "out")
    assert code == 0, errors
    return jc.read_results(tmp_path / "out")["tables"], errors


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("bae", "spread-options"),
        ("index-options", "index-options"),
        ("cppi", "cppi"),
        ("cppi-sweeps", "cppi"),
        ("cpdo", "cpdo"),
    ],
)
def test_the_examples_are_valid(name, kind):
    assert load_config(CONFIGS / f"{name}.toml").kind == kind


def test_a_cppi_on_a_still_spread_compounds_its_cushion_and_shows_progress(tmp_path):
    sweep = "[[sweep]]\nlabel = 'a'\nmultiplier = 20\n[[sweep]]\nlabel = 'b'\nweights = [-0.5]\n"
    tables, errors = run(tmp_path, "cppi", f"[cppi]\nmaturity = 2\nmultiplier = 10\nfrequencies = [1]\n{sweep}{STILL}")
    np.testing.assert_allclose(tables["value"]["mean"], 1 - np.expm1(-0.06) * (np.exp(0.03) + 0.1) ** 2, rtol=1e-8)
    variants = 1 - np.expm1(-0.06) * (np.exp(0.03) + np.array([0.2, -0.05])) ** 2
    np.testing.assert_allclose(tables["sweep"]["mean"], variants, rtol=1e-8)
    assert "4/4" in errors


def test_a_cpdo_on_a_still_spread_cashes_in(tmp_path):
    tables, _ = run(tmp_path, "cpdo", f"[cpdo]\nmaturity = 10\nexcess_returns_bp = [100]\nfrequency = 1\n{STILL}")
    assert (tables["cpdo"]["cash_in_pct"], tables["cpdo"]["rating"]) == ([100], ["AAA"])


def test_the_band_of_a_cppi_ends_where_its_table_says(tmp_path, monkeypatch):
    drawn, figure = [], Fan.figure
    monkeypatch.setattr(Fan, "figure", lambda fan, *a, **k: drawn.append((fan, figure(fan, *a, **k))) or drawn[-1][1])
    moving = STILL.replace("1e-9", "0.6").replace("paths = 4", "paths = 3000")
    tables, _ = run(tmp_path, "cppi", f"[cppi]\nmaturity = 2\nmultiplier = 10\nfrequencies = [1]\n{moving}")
    ((fan, picture),), table = drawn, tables["distribution"]
    assert fan.mean[-1] == pytest.approx(tables["value"]["mean"][0], rel=1e-12)
    years, values = picture.axes[0].collections[0].get_paths()[0].vertices.T
    for share, end in ((0.05, values[years == 2].min()), (0.95, values[years == 2].max())):
        above = np.searchsorted(table["probability"], share)
        assert table["level"][above - 1] < end < table["level"][above]


def test_a_joint_fit_recovers_the_common_nu_behind_two_smiles(tmp_path):
    """A running strike makes each smile that of calls on the forward, so it is made here without the option."""

    text = f"{CONTRACT}[options]\nexpiry = 1\ntenor = 3\nstrike_type = 'running'\ncorrelation = 0.5\n"
    for name, spread, sigma, theta, count in ("a", 0.006, 0.4, 0.3, 4), ("b", 0.01, 0.5, 0.1, 3):
        annuities = (np.exp(-0.03) / (1 + spread / 0.6)) ** np.arange(1, 4)
        forward, k = spread * annuities.sum() / annuities[1:].sum(), np.log([0.8, 1.0, 1.3, 1.8])
        calls = np.asarray(jc.call_price(jc.VarianceGamma(sigma, 0.5, theta), 1.0, np.exp(k), 1.0))
        smile = [
            100
            * brentq(lambda w, k, c: norm.cdf(w / 2 - k / w) - np.exp(k) * norm.cdf(-w / 2 - k / w) - c, 0.01, 3, pair)
            for pair in zip(k[:count], calls[:count], strict=True)
        ]
        strikes = (1e4 * forward * np.exp(k[:count])).tolist()
        text += f"[[indices]]\nname = '{name}'\nspread_bp = {1e4 * spread}\n"
        text += f"strikes = {strikes}\nvolatilities_pct = {smile}\n"
    fit = run(tmp_path, "index-options", text)[0]["parameters"]
    np.testing.assert_allclose([fit["sigma"], fit["nu"], fit["theta"]], [[0.4, 0.5], [0.5, 0.5], [0.3, 0.1]], rtol=1e-5)
    assert min(fit["black_rmse_bp"]) > 0.1


def test_a_brownian_firm_has_the_spot_of_black_cox_and_payers_that_fall_with_the_strike(tmp_path):
    firm = "[firm]\nprocess = 'brownian'\nparameters = { sigma = 0.25 }\nbarrier = 0.6\nrate = 0.03\n"
    text = f"{CONTRACT}{firm}[options]\nexpiry = 1\ntenor = 1\nstrikes_bp = [400, 800]\n[simulation]\npaths = 256\n"
    tables = run(tmp_path, "spread-options", text)[0]
    alive = jc.BlackCox(1.0, 0.6, 0.25, 0.03).survival(1.0)
    np.testing.assert_allclose(tables["spreads"]["spread_bp"][0], 6000 * (1 / alive - 1), rtol=1e-4)
    assert tables["options"]["payer_bp"][0] > tables["options"]["payer_bp"][1] > 0
