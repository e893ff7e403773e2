"""What a job may ask of the run around it."""

import contextlib
import hashlib
from collections.abc import Callable, Iterator
from pathlib import Path

import rich.console
import rich.progress

from .._io.readers.decoding import read_bytes


class Context:
    """`folder` is where the config's relative paths start, and `out` where results will go."""

    def __init__(self, folder: Path, out: Path | None = None, *, restart: bool = False):
        self.folder, self.out, self.restart = folder, out, restart
        self.inputs: dict[str, str] = {}
        self.notes: list[str] = []

    def input(self, file: str) -> Path:
        """The path of an input file, whose SHA-256 goes into the results."""
        path = self.folder / Path(file).expanduser()
        self.inputs[file] = hashlib.sha256(read_bytes(path)).hexdigest()
        return path

    def note(self, *notes: str) -> None:
        """Tell the user something, once, on the terminal and in the results."""
        self.notes += [note for note in dict.fromkeys(notes) if note not in self.notes]

    @contextlib.contextmanager
    def progress(self, description: str) -> Iterator[Callable[[int, int], None]]:
        """A bar on standard error, moved by calls of `update(done, total)`."""
        columns = (*rich.progress.Progress.get_default_columns(), rich.progress.MofNCompleteColumn())
        with rich.progress.Progress(*columns, console=rich.console.Console(stderr=True), redirect_stdout=False) as bar:
            task = bar.add_task(description, total=None)
            yield lambda done, total: bar.update(task, completed=done, total=total)
