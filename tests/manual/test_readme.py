"""The README's commands and example work, and what it installs is whole."""

import os
import subprocess
import sys

import pytest

import jaxcredit as jc
from tests.differences import slope
from tests.manual.pages import ROOT, run_page

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("readme")


@pytest.fixture(scope="module")
def page(folder):
    return run_page("README", folder)


def test_the_example_gives_the_delta_to_every_quote(page):
    assert page["deltas"].shape == (125, 5)
    assert float(page["deltas"].sum()) == pytest.approx(slope(page["value"], page["spreads"], step=1e-6), rel=1e-6)


def test_the_commands_leave_their_results(page, folder):
    assert jc.read_results(folder / "results" / "basket")["tables"]
    assert (folder / "results" / "basket" / "report.html").exists()


def test_a_wheel_holds_every_file_of_the_package_and_of_the_examples(page, folder):
    def files(root):
        found = {path.relative_to(root) for path in root.rglob("*") if path.is_file()}
        return {path for path in found if not any(part.startswith((".", "__pycache__")) for part in path.parts)}

    installed = folder / "from-wheel" / "jaxcredit"
    assert files(installed) >= files(ROOT / "jaxcredit")
    assert files(installed / "_cli" / "configs") == files(ROOT / "configs")
    assert (folder / "from-wheel" / f"jaxcredit-{jc.__version__}.dist-info").is_dir()


@pytest.mark.parametrize("source", ["from-wheel", "from-git"])
def test_an_installed_copy_finds_the_demos_files_outside_the_checkout(page, folder, source):
    if source == "from-git" and not (ROOT / ".git").exists():
        pytest.skip("these sources are not a git checkout")

    def output(*words):
        environment = os.environ | {"PYTHONPATH": str(folder / source)}
        return subprocess.check_output([sys.executable, *words], cwd=folder, env=environment, text=True)

    where = output("-c", "from jaxcredit._cli.examples import DEMO, example_path; print(example_path(DEMO))")
    assert where.startswith(str((folder / source).resolve()))
    output(folder / source / "bin" / "jaxcredit", "example", "itraxx-2008", "--out", f"copy-{source}")
    data = "data/itraxx-2008-synthetic.csv"
    assert (folder / f"copy-{source}" / data).read_bytes() == (ROOT / "configs" / data).read_bytes()
