"""What earlier versions offered and stored. Files in tests/released are never regenerated to make a test pass."""

import json
import re
import shutil
from pathlib import Path

import pytest

import jaxcredit as jc
from jaxcredit._cli.config import load_config
from tests import surface
from tests.commands import command

RELEASED = Path(__file__).parent / "released"


def test_the_public_surface_keeps_every_pinned_line_and_has_no_other():
    """A new name or optional argument adds a line to surface.txt. Nothing there may go, or change its meaning."""
    today, pinned = surface.lines(), surface.pinned()
    assert [line for line in today if line not in pinned] == []
    assert [old for old in set(pinned) - set(today) if not any(surface.keeps(new, old) for new in today)] == []


@pytest.mark.parametrize(
    "new", ["f(b, a=1, *, c=2)", "f(a, b=2, *, c=2)", "f(a, *, b=1, c=2)", "f(a, b=1, *, c=2, d)", "f"]
)
def test_a_break_of_the_surface_would_be_caught(new):
    assert surface.keeps("f(a, b=1, e=(1, 2), *, c=2, d=None)", "f(a, b=1, *, c=2)")
    assert not surface.keeps(new, "f(a, b=1, *, c=2)")


def test_the_manual_lists_every_public_name():
    listed = re.findall(r"`(\w+)`", (RELEASED.parents[1] / "docs" / "api.md").read_text("utf-8"))
    assert sorted(listed) == sorted(jc.__all__)


@pytest.mark.parametrize("path", sorted(RELEASED.glob("format-1/configs/*.toml")), ids=lambda path: path.stem)
def test_a_config_of_format_1_loads(path):
    assert f'kind = "{load_config(path).kind}"' in path.read_text("utf-8")


def test_a_result_of_format_1_opens_whole():
    stored = json.loads((RELEASED / "format-1/out/results.json").read_text("utf-8"))
    results = jc.read_results(RELEASED / "format-1/out")
    assert results.keys() > stored.keys()
    assert {name: table.rows() for name, table in results["tables"].items()} == {
        name: table["rows"] for name, table in stored["tables"].items()
    }


def test_a_run_of_format_1_resumes_and_gives_its_stored_numbers(tmp_path):
    folder = shutil.copytree(RELEASED / "format-1", tmp_path / "run")
    (block,) = (folder / "out/blocks").iterdir()
    inode, stored = block.stat().st_ino, jc.read_results(folder / "out")["tables"]
    assert command("run", folder / "job.toml", "--out", folder / "out")[0] == 0
    assert block.stat().st_ino == inode
    tables = jc.read_results(folder / "out")["tables"]
    for name, table in stored.items():
        for column, values in table.columns.items():
            wanted = [
                pytest.approx(value, rel=1e-9, abs=1e-6) if isinstance(value, float) else value for value in values
            ]
            assert tables[name][column] == wanted, (name, column)


def test_a_finished_run_of_format_1_does_not_block_the_next_night(tmp_path):
    folder = shutil.copytree(RELEASED / "format-1", tmp_path / "run")
    (folder / "out/results.json").touch()
    (folder / "job.toml").write_text((folder / "job.toml").read_text().replace("2024-11-19", "2024-11-20"))
    assert command("run", folder / "job.toml", "--out", folder / "out")[0] == 0
