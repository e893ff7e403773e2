"""Hazards that are linear between pillars, and curves that keep their names."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import integrate

import jaxcredit as jc

DISCOUNT, TIMES = jc.FlatDiscount(0.03), np.array([1.0, 3.0, 5.0, 10.0])
CDS = jc.CDS(TIMES, convention=jc.Convention(None))
HAZARDS = np.array([[0.01, 0.03, 0.02, 0.05], [0.9, 0.5, 0.2, 0.0], [0.01, 0.02, 0.03, 0.03]])


def spreads_by_ode(hazards):
    def slopes(t, state):
        hazard = np.interp(t, TIMES, hazards)
        return [-(hazard + 0.03) * state[0], 0.6 * hazard * state[0], state[0]]

    path = integrate.solve_ivp(slopes, (0, 10), [1, 0, 0], "DOP853", TIMES, rtol=1e-13, atol=1e-15, max_step=0.1).y
    return path[1] / path[2]


SPREADS = pd.DataFrame([spreads_by_ode(row) for row in HAZARDS], ["ACME", "Wobbly", "Gappy"])


def test_the_hazards_behind_the_spreads_are_found_across_missing_quotes():
    quotes = SPREADS.copy()
    quotes.loc["Gappy", [1, 3]] = np.nan
    curves = jc.bootstrap(CDS, quotes, DISCOUNT, quoted=quotes.notna(), interpolation="linear", negative="allow")
    np.testing.assert_allclose(curves.hazards, HAZARDS, atol=1e-7)
    times = np.array([0.0, 0.5, 1.0, 2.2, 7.0, 10.0, 30.0])
    np.testing.assert_allclose(curves["ACME"].hazard(times), np.interp(times, TIMES, HAZARDS[0]), atol=1e-8)


def test_a_zigzag_below_zero_is_named_and_dated_contracts_reprice():
    cds, quotes = (
        jc.standard_cds("2024-11-19", ["1Y", "3Y", "5Y"]),
        np.array([[0.01, 0.02, 0.025], [0.01, 0.03, 0.022]]),
    )
    with pytest.raises(jc.CalibrationError, match="5Y quote of B .* negative hazard"):
        jc.bootstrap(cds, pd.DataFrame(quotes, ["A", "B"]), DISCOUNT, interpolation="linear")
    quotes[1, 2] = 0.045
    curves = jc.bootstrap(cds, quotes, DISCOUNT, interpolation="linear")
    np.testing.assert_allclose(jc.par_spread(cds, curves, DISCOUNT), quotes, atol=1e-14)


def test_labels_from_pandas_come_back_and_cost_no_compilation(tmp_path):
    curves = jc.HazardCurve(TIMES, pd.DataFrame(HAZARDS, SPREADS.index))
    assert curves.to_pandas().loc["Wobbly", 3.0] == curves["Wobbly"].hazards[1] == 0.5
    assert "names=['ACME', 'Wobbly', 'Gappy']" in repr(jc.Pool(curves))
    assert curves["Wobbly"].names is None
    assert jax.tree.structure(curves) == jax.tree.structure(jc.HazardCurve(TIMES, HAZARDS))
    jc.save(tmp_path / "curves.json", curves)
    assert jc.load(tmp_path / "curves.json").names == ("ACME", "Wobbly", "Gappy")
    legend = jc.plot_curves(TIMES, SPREADS, SPREADS).axes[0].get_legend()
    assert {text.get_text() for text in legend.get_texts()} == set(SPREADS.index)
