"""What a run does with its files' kinds of quote, dates, notes and columns."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import jaxcredit as jc
from jaxcredit._cli.context import Context
from jaxcredit._cli.sections import VolatilitiesSection
from jaxcredit._cli.terminal import table_lines
from tests.commands import command

FILES = Path(__file__).parents[1] / "io/readers/files"


def test_the_curves_job_strips_each_quote_by_its_kind(tmp_path):
    rows = ["A,Par,100,200,600", "B,Quoted,100,200,600", "C,Upfront,500,2,20", "D,Upfront,500,2,90"]
    (path := tmp_path / "quotes.csv").write_text("\n".join(["Name,Quote Type,Coupon,1Y,5Y", *rows]))
    code, printed, errors = command("curves", path, "--json")
    assert code == 3
    assert "5Y quote of D" in errors
    table = jc.Table.from_rows(json.loads(printed)["tables"]["curves"]["rows"])
    assert table["as_quoted_bp"] == pytest.approx([200, 600] * 2 + [200, 2000])
    curves, discount = jc.HazardCurve([1, 5], np.reshape(table["hazard"], (3, 2))), jc.FlatDiscount(0.03)
    legs = jc.legs(jc.CDS([1, 5]), curves, discount)
    converted = jc.convert_quote(jc.CDS([1, 5], coupon=0.01), discount, spread=[0.02, 0.06]).clean_upfront
    priced = [legs.par_spread()[0], legs.upfront(0.01)[1], legs.upfront(0.05)[2]]
    np.testing.assert_allclose(priced, [[0.02, 0.06], converted, [0.02, 0.2]], rtol=1e-9)


def test_curves_in_float32():
    """In a process of its own, since the option changes JAX's setting."""
    words = "-m", "jaxcredit", "curves", FILES / "stale-quotes.csv", "--json", "--float32", "--no-cache"
    run = subprocess.run([sys.executable, *words], cwd=Path(jc.__file__).parents[1], capture_output=True, check=True)
    stored = json.loads(run.stdout)
    assert stored["precision"] == "float32"
    assert [row["model_bp"] for row in stored["tables"]["curves"]["rows"]] == pytest.approx([40, 52, 70, 91], rel=1e-4)


def test_upfronts_need_a_coupon(tmp_path):
    (path := tmp_path / "quotes.csv").write_text("Name,5Y PUF\nA,20\n")
    assert "no coupon for A; set the option --coupon-bp" in command("curves", path)[2]


def test_roles_notes_and_stale_quotes_reach_the_terminal_and_the_report(tmp_path):
    (path := tmp_path / "quotes.csv").write_text(
        "Date,Wer,Desk,Book,5Y (%)\n2024-03-01,A,X,1,0.5\n2024-03-01,A,Y,1,0.6\n"
    )
    assert "--where Desk=X" in command("curves", path, "--column", "name=Wer")[2]
    options = "--column", "name=Wer", "--where", "Desk=Y", "--trade-date", "2024-11-19", "--out", tmp_path / "out"
    code, printed, _ = command("curves", path, *options)
    stale = "quotes.csv: it is dated 2024-03-01, but the valuation date is 2024-11-19"
    assert (code, printed.splitlines()[2]) == (0, f"Warning: {stale}")
    assert "'Wer' as name" in printed
    assert "'5Y (%)' as 5Y par spread (percent)" in printed
    stored, page = jc.read_results(tmp_path / "out"), (tmp_path / "out/report.html").read_text()
    assert (stored["notes"][0], stored["tables"]["curves"]["quote_bp"]) == (stale, [60])
    assert {"heading": "Book", "role": "unused", "unit": None} in stored["columns"][str(path)]
    parts = (
        "2024-11-19",
        "Names stripped: 1 of 1",
        stale,
        "<table>",
        "<img",
        "not used: Book",
        "<td>Wer</td><td>name</td>",
    )
    assert sorted(parts, key=page.index) == list(parts)


def test_a_book_on_stale_quotes_says_so(tmp_path):
    assert command("run", FILES / "stale-quotes.toml", "--out", tmp_path)[0] == 0
    assert "dated 2024-03-01, but the valuation date is 2024-11-19" in jc.read_results(tmp_path)["notes"][0]


def test_a_section_takes_the_valuation_date_from_several(tmp_path):
    (tmp_path / "vols.csv").write_text("Date,Expiry,55,Desk\n2024-11-18,2025-01-15,40,X\n2024-11-19,2025-01-15,41,X\n")
    context, today = Context(tmp_path), np.datetime64("2024-11-19").item()
    assert VolatilitiesSection(file="vols.csv", reference="IG").read(context, today)["IG"].volatilities == 0.41
    assert (context.warnings, context.notes) == ([], ["vols.csv: columns not used: Desk"])
    assert VolatilitiesSection(file="vols.csv", date="2024-11-18").read(context, today)[""].volatilities == 0.4
    assert context.warnings == ["vols.csv: it is dated 2024-11-18, but the valuation date is 2024-11-19"]


def test_a_wide_table_fits_80_columns_with_nothing_split():
    figures = {f"sensitivity_{k}_bp": [-1234567.25 - k, 0.5 + k] for k in range(9)}
    table = jc.Table(
        {"law": ["CMY(0.6, 0.3)", "Gaussian"], "tranche": ["0-3%", "22-100%"], **figures},
        formats=dict.fromkeys(figures, ",.2f"),
    )
    lines = table_lines(table, 80)
    assert max(map(len, lines)) <= 80
    for name, (first, second) in figures.items():
        at = next(k for k, line in enumerate(lines) if name in line)
        end = lines[at].index(name) + len(name)
        assert lines[at + 2].startswith("CMY(0.6, 0.3)  0-3%")
        assert [line[:end].split()[-1] for line in lines[at + 2 : at + 4]] == [f"{first:,.2f}", f"{second:,.2f}"]
