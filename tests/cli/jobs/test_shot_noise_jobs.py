"""The shot-noise jobs, on configs small enough to compile quickly."""

import numpy as np
import pytest

import jaxcredit as jc
from jaxcredit._cli.config import load_config
from tests.commands import CONFIGS, command

SHARED = "[discount]\nrate = 0.03\n"
CONTRACT = "[contract]\nfrequency = 1\nprotection = 'period_end'\n"
CLOCK = "label = 'a'\nmu = 0.5\nintensity = 1\njumps = { name = 'erlang', n = 1, nu = 2 }\n"


def tables(tmp_path, kind, text):
    (tmp_path / "job.toml").write_text(f"kind = '{kind}'\n{SHARED}{text}")
    code, _, errors = command("run", tmp_path / "job.toml", "--out", tmp_path / "out")
    assert code == 0, errors
    return jc.read_results(tmp_path / "out")["tables"]


@pytest.mark.parametrize("name", ["shot-noise-baskets", "shot-noise-clock", "cat-bond"])
def test_the_examples_are_valid(name):
    assert load_config(CONFIGS / f"{name}.toml").kind == name


def test_a_basket_of_one_name_costs_what_its_cds_does_at_every_decay(tmp_path):
    study = "spread_bp = 150\ndeltas = { first = 0.5, last = 9, points = 3 }\nrho = 0.1\ny = [0.1, 0.3]\nq = [0.7, 0.3]"
    found = tables(tmp_path, "shot-noise-baskets", f"{CONTRACT}[basket]\nsize = 1\ntenor = 1\n[by_decay]\n{study}")
    np.testing.assert_allclose(found["by_decay"]["k1_bp"], 150, rtol=1e-8)
    fits = found["fits_by_decay"]
    assert fits["delta"] == [0.5, 4.75, 9]
    np.testing.assert_allclose(np.add(fits["q1"], fits["q2"]), 1)


def test_a_clock_matches_as_many_quotes_as_it_has_parameters(tmp_path):
    quotes = "{ attach = 0.03, detach = 0.06, spread_bp = 90 }, { attach = 0.12, detach = 0.22, spread_bp = 40 }"
    text = f"{CONTRACT}[index]\nspread_bp = 50\n[tranches]\ntenor = 1\nquotes = [{quotes}]\n[[clocks]]\n{CLOCK}"
    np.testing.assert_allclose(tables(tmp_path, "shot-noise-clock", text)["tranches"]["model_bp"], [90, 40], rtol=1e-6)


def test_a_bond_on_many_policies_is_near_its_large_pool_limit(tmp_path):
    group = "label = 'g'\npolicies = 100000\nmean_claim = 0.01\nloadings = { a = 0.1 }\n"
    text = f"[[factors]]\n{CLOCK}[[groups]]\n{group}[bond]\nmaturity = 1\ntriggers = [150]\n[simulation]\npaths = 4000"
    found = tables(tmp_path, "cat-bond", text)
    (bond,), (limit,), (slopes,) = (found[name].rows() for name in ("bonds", "large_pool", "sensitivities"))
    assert bond["value_pct"] == pytest.approx(limit["value_pct"], abs=4 * bond["value_error_pct"])
    assert max(slopes["shot_rate_bp"], slopes["loadings_bp"]) < 0
