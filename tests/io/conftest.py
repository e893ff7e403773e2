import openpyxl
import pytest


@pytest.fixture
def file(tmp_path):
    """Writes text, whose lines are separated by " / ", and gives its path."""

    def written(text):
        (path := tmp_path / "file.csv").write_text(text.replace(" / ", "\n") + "\n", "utf-8")
        return path

    return written


@pytest.fixture
def workbook(tmp_path):
    """Writes rows to a workbook, after `edit` has had its sheet. A pair is a value and its number format."""

    def written(rows, edit=lambda sheet: None):
        book = openpyxl.Workbook()
        for line, row in enumerate(rows, 1):
            for column, cell in enumerate(row, 1):
                value, number_format = cell if isinstance(cell, tuple) else (cell, "General")
                book.active.cell(line, column, value).number_format = number_format
        edit(book.active)
        book.save(path := tmp_path / "file.xlsx")
        return path

    return written
