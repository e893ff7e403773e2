import csv
import json

import pytest

from jaxcredit._cli.config import load_config
from jaxcredit._cli.jobs._curve_models import MODELS
from tests.commands import CONFIGS, command


def test_a_model_is_fitted_and_a_bad_curve_fails_alone(tmp_path):
    file = tmp_path / "quotes.csv"
    file.write_text("name,1Y,2Y\nflat,120,120\ninverted,900,100\ngap,,240\n")
    code, out, errors = command("curves", file, "--json")
    rows = json.loads(out)["tables"]["curves"]["rows"]
    assert (code, rows[2]["survival"]) == (3, None)
    assert "2Y quote of inverted" in errors
    assert rows[1]["model_bp"] == pytest.approx(120)
    code, out, _ = command("curves", file, "--model", "flat", "--json")
    hazards = [row["value"] for row in json.loads(out)["tables"]["parameters"]["rows"]]
    assert code == 0
    assert hazards[::2] == pytest.approx([0.02, 0.04], rel=0.01)
    assert "gamma-ou" in command("curves", file, "--model", "gama-ou")[2]


def test_the_example_compares_every_model():
    assert set(load_config(CONFIGS / "us-corporates-2004.toml").models) == {"bootstrap", *MODELS}


def test_the_abs_example_writes_its_notes(tmp_path):
    text = (CONFIGS / "abs.toml").read_text().replace("paths = 1_000_000", "paths = 30_000")
    (tmp_path / "abs.toml").write_text(text + "[ratings]\nyears = [10]\nlosses = { top = [0.0004] }\n")
    assert command("run", tmp_path / "abs.toml", "--out", tmp_path / "out")[0] == 0
    with open(tmp_path / "out/notes.csv", encoding="utf-8") as file:
        senior, junior = csv.DictReader(file)
    assert (senior["note"], senior["rating"], junior["rating"]) == ("A", "top", "below top")
    assert float(junior["wal_years"]) == pytest.approx(5.3124, abs=0.005)
    assert float(junior["dirr_bp"]) == pytest.approx(10.581, abs=3 * float(junior["dirr_error_bp"]))
