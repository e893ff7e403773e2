"""Every code block of the manual runs, and every link leads somewhere."""

import re

import jax
import numpy as np
import pytest

from tests.manual.pages import PAGES, blocks, run_page

WITH_TESTS_OF_THEIR_OWN = {"README", "extending", "vendor-screen"}
QUICK = {"conventions", "files", "saving"}
OTHERS = [page for page in PAGES if blocks(page) and page not in WITH_TESTS_OF_THEIR_OWN]


@pytest.mark.parametrize(
    "page", [pytest.param(page, marks=[] if page in QUICK else pytest.mark.slow) for page in OTHERS]
)
def test_a_page_runs_and_prints_no_nan(page, tmp_path, capsys):
    names = run_page(page, tmp_path)
    assert not re.search(r"\bnan\b", capsys.readouterr().out)
    assert [name for name, value in names.items() if isinstance(value, jax.Array) and np.isnan(value).any()] == []


def test_every_fence_opens_or_closes_a_block_that_is_run():
    for page, path in PAGES.items():
        assert len(re.findall(r"```|~~~", path.read_text("utf-8"))) == 2 * len(blocks(page)), page


def test_links_lead_somewhere():
    for page in PAGES.values():
        for file, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text("utf-8")):
            target = page.parent / file if file else page
            assert target.exists(), (page.name, file)
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE) if anchor else []
            anchors = [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]
            assert not anchor or anchor in anchors, (page.name, anchor)
