import csv
import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

import jaxcredit as jc
from tests.commands import CONFIGS, command

HOSTILE = ["<script>alert(1)</script>", "=cmd|calc", "$\\frac{$", "[bold]x[/y]", "_\x1b[31mred"]
TRANCHES = """
kind = "tranches"
[contract]
protection = "period_end"
[discount]
rate = 0.03
[quotes]
file = "quotes.csv"
[tranches]
tenor = "1Y"
quotes = [
  { attach = 0, detach = 0.1, upfront_pct = 12, coupon_bp = 500 },
  { attach = 0.1, detach = 0.3, spread_bp = 300 },
]
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    rows = [f"{name},{150 + 100 * k},{200 + 100 * k}" for k, name in enumerate(HOSTILE)]
    (tmp_path / "quotes.csv").write_text("\n".join(["name,1Y,3Y", *rows]))
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_help_and_version_do_not_import_jax():
    script = "import sys, atexit; atexit.register(lambda: print('jax' in sys.modules)); import jaxcredit.__main__"
    for flag, words in (("--help", "curves"), ("--version", jc.__version__)):
        printed = subprocess.run(
            [sys.executable, "-c", script, flag], capture_output=True, text=True, check=True
        ).stdout
        assert words in printed
        assert printed.endswith("False\n")


def test_tranche_job_reprices_and_keeps_names_as_text(folder):
    Path("job.toml").write_text(TRANCHES)
    code, printed, _ = command("run", "job.toml", "--out", "out")
    assert code == 0
    assert "10-30%" in printed
    stored = json.loads(Path("out/results.json").read_text(), parse_constant=pytest.fail)
    assert (stored["format"], stored["tables"]["tranches"]["units"]["error_bp"]) == (1, "basis points")
    tables = jc.read_results("out")["tables"]
    assert tables["tranches"]["error_bp"] == pytest.approx([0, 0], abs=1e-6)
    assert tables["deltas"]["name"][:5] == HOSTILE
    assert sum(tables["deltas"]["1Y_delta_bp"][:5]) == pytest.approx(tables["risk"]["spread_delta_bp"][0])
    page = Path("out/report.html").read_text()
    assert page.count("<script") == 1
    assert "&lt;script&gt;" in page
    assert set(re.findall(r'(?:src|href)="(.{5})', page)) == {"data:"}
    with Path("out/curves.csv").open() as file:
        assert "'=cmd|calc" in {row["name"] for row in csv.DictReader(file)}


@pytest.mark.slow
def test_the_further_analyses_agree_with_the_quotes(folder):
    analysis = 'deltas = "none"\ncompound = true\nglobal_fit = true\ntranchelets = [[0.1, 0.3], [0.1, 0.2]]\n'
    Path("job.toml").write_text(TRANCHES.replace("= 12", "= 17").replace("300", "550") + "[analysis]\n" + analysis)
    assert command("run", "job.toml", "--out", "out")[0] == 0
    tables = jc.read_results("out")["tables"]
    assert tables["compound_correlation"]["lower"][0] == pytest.approx(tables["tranches"]["base_correlation"][0])
    whole, junior = tables["tranchelets"]["spread_bp"]
    assert junior > whole == pytest.approx(550)

    fit, discount, rules = tables["global_fit"], jc.FlatDiscount(0.03), jc.Convention(4, "period_end")
    pool = jc.Pool(jc.bootstrap(jc.CDS([1, 3], convention=rules), jc.read_quotes("quotes.csv").spreads, discount))

    def errors(rho):
        terms = jc.Tranche([0, 0.1], [0.1, 0.3], 1.0, coupon=0.05, convention=rules)
        priced = terms, jc.OneFactor(pool, jc.GaussianFactor(), rho), discount
        return [float(jc.upfront(*priced)[0]) - 0.17, float(jc.par_spread(*priced)[1]) - 0.055]

    def squares(rho):
        equity, mezzanine = errors(rho)
        return (equity / 0.17) ** 2 + (mezzanine / 0.055) ** 2

    rho = fit["rho"][0]
    assert fit["error_bp"] == pytest.approx([1e4 * error for error in errors(rho)])
    assert squares(rho) < min(squares(rho - 0.01), squares(rho + 0.01))


@pytest.mark.slow
def test_one_implied_law_reprices_the_tranches(folder):
    analysis = '[analysis]\ndeltas = "none"\nimplied = true\n'
    Path("job.toml").write_text(TRANCHES.replace("= 12", "= 17").replace("300", "550") + analysis)
    assert command("run", "job.toml", "--out", "out")[0] == 0
    tables = jc.read_results("out")["tables"]
    assert tables["implied"]["error_bp"] == pytest.approx([0, 0], abs=1e-3)
    thin = tables["thin_tranches"]
    assert min(thin["Implied"]) > 0
    assert sum(thin["Implied"]) == pytest.approx(sum(thin["Gaussian"]), rel=0.02)
    assert "The implied law of the common factor" in Path("out/report.html").read_text()


def test_curves_prints_names_as_text_or_json(folder):
    code, printed, _ = command("curves", "quotes.csv")
    assert code == 0
    assert "[bold]x[/y]" in printed
    assert "\x1b[31m" not in printed
    rows = json.loads(command("curves", "quotes.csv", "--json", "--rate", "0.01")[1])["tables"]["curves"]["rows"]
    assert [row["model_bp"] for row in rows[:2]] == pytest.approx([150, 200])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("rate =", "rtae =", "discount: unknown key 'rtae'; did you mean 'rate'?"),
        ('"tranches"', '"tranchse"', "did you mean 'tranches'?"),
        ('file = "quotes.csv"', 'file = "quotes.csv"\nrecovery = 40', "quotes.recovery: must be from 0 to 1, got 40"),
        ("attach = 0.1", "attach = 0.4", "tranches.quotes[2]: attach (0.4) must be below detach (0.3)"),
        ("0.03", "nan", "discount.rate: should be a finite number"),
        ("quotes.csv", "gone.csv", "cannot read gone.csv"),
        ("kind", "format = 2\nkind", "has format 2"),
        ("[discount]", "[discount", "is not valid TOML"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_results_alone(folder, old, new, message):
    Path("job.toml").write_text(TRANCHES.replace(old, new))
    Path("out").mkdir()
    Path("out/results.json").write_text("earlier")
    code, _, errors = command("run", "job.toml", "--out", "out")
    assert (code, errors.count("\n")) == (1, 1)
    assert message in errors
    assert {path.name: path.read_text() for path in Path("out").iterdir()} == {"results.json": "earlier"}


@pytest.mark.parametrize("name", sorted(path.stem for path in CONFIGS.glob("*.toml")))
def test_every_example_is_valid_and_comes_with_its_data(tmp_path, name):
    from jaxcredit._cli.config import load_config

    assert command("example", name, "--out", tmp_path)[0] == 0
    files = re.findall(r'"file":"([^"]+)"', load_config(tmp_path / f"{name}.toml").model_dump_json())
    assert all((tmp_path / file).is_file() for file in files)
    (tmp_path / f"{name}.toml").write_text("mine")
    assert command("example", name, "--out", tmp_path)[0] == 1
    assert (tmp_path / f"{name}.toml").read_text() == "mine"


def test_basket_job_has_the_sum_of_the_spreads_at_no_correlation(folder):
    Path("job.toml").write_text(
        'kind = "basket"\nquotes.file = "quotes.csv"\ndiscount.rate = 0.0\nbasket = { tenor = 1, rhos = [0.0] }'
    )
    assert command("run", "job.toml")[0] == 0
    assert jc.read_results("results/job")["tables"]["basket"]["spread_bp"] == pytest.approx([1750], rel=1e-4)
