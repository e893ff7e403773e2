"""Stored blocks and value at risk."""

import numpy as np
import pytest

import jaxcredit as jc

TODAY, SPREADS = "2024-12-18", np.array([[0.01, 0.012], [0.03, 0.036]])
MARKET = jc.Market(TODAY, ["A", "B"], ["1Y", "3Y"], SPREADS, jc.FlatDiscount(0.03))
BOOK = jc.Book([jc.Trade("a", "cds", "A", 2e6, "2Y"), jc.Trade("b", "cds", "B", -1e6, "2Y")])
SCENARIOS = {f"+{k} bp": MARKET.shifted(spread=k * 1e-4, rate=k * 1e-4) for k in range(5)}


def plain_profits():
    def value(shift):
        discount = jc.FlatDiscount(0.03 + shift)
        curves = jc.bootstrap(jc.standard_cds(TODAY, ["1Y", "3Y"]), SPREADS + shift, discount)
        return jc.present_value(jc.standard_cds(TODAY, "2Y"), curves, discount) @ np.array([2e6, -1e6])

    return [value(k * 1e-4) - value(0.0) for k in range(5)]


def run(folder, book=BOOK, **options):
    return jc.run_scenarios(book, MARKET, SCENARIOS, block=2, folder=folder, **options).scenarios["pnl"]


class Killed(Exception):
    pass


def killed_run(folder):
    def kill(done, total):
        raise Killed

    with pytest.raises(Killed):
        run(folder, progress=kill)
    (first,) = folder.iterdir()
    return first


def test_a_killed_run_resumes_and_refuses_other_inputs(tmp_path):
    first, other = killed_run(tmp_path), jc.Book(list(BOOK)[:1])
    written = first.stat().st_ino, first.stat().st_mtime_ns
    with pytest.raises(jc.InputError, match="made from other trades"):
        run(tmp_path, other)
    np.testing.assert_allclose(run(tmp_path), plain_profits(), atol=1e-6)
    assert (first.stat().st_ino, first.stat().st_mtime_ns) == written
    first.write_bytes(first.read_bytes()[:200])
    with pytest.raises(jc.InputError, match="is damaged"):
        run(tmp_path)
    assert len(run(tmp_path, other, restart=True)) == 5


def test_a_finished_run_does_not_block_the_next(tmp_path):
    run(tmp_path, jc.Book(list(BOOK)[:1]))
    np.testing.assert_allclose(run(tmp_path), plain_profits(), atol=1e-6)


@pytest.mark.parametrize("version", [1, 2])
def test_a_block_from_a_pricer_that_was_wrong_shows_no_false_profit(tmp_path, version):
    first = killed_run(tmp_path)
    with np.load(first) as stored:
        content = dict(stored) | {"format": version, "values": stored["values"] + 100, "base": stored["base"] + 100}
    np.savez(first, **{key: value for key, value in content.items() if key != "base" or version == 2})
    np.testing.assert_allclose(run(tmp_path), plain_profits(), atol=1e-6)


def test_value_at_risk_and_expected_shortfall():
    def results(profits):
        table = jc.Table({"scenario": [str(k) for k in range(len(profits))], "pnl": profits})
        return jc.ScenarioResults(table, jc.Table({}), jc.Table({}))

    profits = -np.random.default_rng(0).permutation(np.arange(1.0, 251))
    table = results(profits).value_at_risk([0.9, 0.99, 0.999])
    assert table["value_at_risk"] == [225, 248, 250]
    assert table["expected_shortfall"] == pytest.approx([238, (250 + 249 + 248 / 2) / 2.5, 250])
    assert results(profits).value_at_risk(0.5, labels=["0"])["value_at_risk"] == [-profits[0]]
    assert np.isnan(results(np.append(profits, np.nan)).value_at_risk(0.9)["value_at_risk"]).all()
