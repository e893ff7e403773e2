import inspect
from pathlib import Path

import equinox as eqx
import jax
import numpy as np

import jaxcredit as jc


def test_a_contract_shows_its_numbers_and_its_maturity():
    text = repr(jc.IndexOption(jc.standard_index("2024-11-19", "5Y"), 0.25, [0.005, 0.0065], side="receiver"))
    for part in ("maturity='2029-12-20'", "strike=[0.005, 0.0065]", "side='receiver'"):
        assert part in text
    assert "maturity=[1, 5]" in repr(jc.CDS([1, 5]))
    assert "maturity=5,\n  tenor=3," in repr(jc.ConstantMaturityCDS(5, 3))
    assert "weights=[0.7, 0.3]" in repr(jc.CPPI(2.0, 10.0, [0.7, 0.3]))


def test_a_large_model_fits_a_terminal():
    text = repr(jc.OneFactor(jc.Pool(jc.HazardCurve([1, 3, 5], np.full((125, 3), 1 / 300))), jc.GammaFactor(), 0.3))
    assert "0.00333333" in text
    assert "of shape (125, 3)" in text
    assert max(map(len, text.splitlines())) <= 80


def test_a_file_of_quotes_fits_a_terminal():
    lines = repr(jc.read_quotes(Path(__file__).parents[2] / "configs/data/itraxx-2008-synthetic.csv")).splitlines()
    assert len(lines) < 40
    assert any("121 more" in line for line in lines)


def test_a_traced_model_prints():
    printed = []
    jax.eval_shape(
        lambda hazard, cds: printed.append(repr((jc.FlatHazard(hazard), cds))), 0.1, jc.standard_cds("2024-11-19", "5Y")
    )
    assert "hazard=<traced" in printed[0]


def test_no_public_class_prints_only_shapes():
    kinds = [kind for name in jc.__all__ if inspect.isclass(kind := getattr(jc, name)) and issubclass(kind, eqx.Module)]
    assert [kind.__name__ for kind in kinds if kind.__repr__ is eqx.Module.__repr__] == []
