"""What a job may ask of the run around it."""

import contextlib
import contextvars
import hashlib
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import rich.console
import rich.progress

from .._io.files.decoding import read_bytes
from .._io.messages import Language, Urgent
from .._io.tables.columns import UNUSED, Column

_subject = contextvars.ContextVar("subject", default="")


@contextlib.contextmanager
def warnings_about(subject: str) -> Iterator[None]:
    """The warnings of this thread start with the subject, such as one law of several."""
    token = _subject.set(f"{subject}: ")
    try:
        yield
    finally:
        _subject.reset(token)


class Context:
    """`folder` is where the config's relative paths start, and `out` where results will go.

    `language` is the one in which the user gave the options, and `config` their file, if any.
    """

    def __init__(
        self,
        folder: Path,
        out: Path | None = None,
        *,
        restart: bool = False,
        language: Language = "toml",
        config: Path | None = None,
    ):
        self.folder, self.out, self.restart, self.language = folder, out, restart, language
        self.inputs: dict[str, str] = {}
        self.paths = [] if config is None else [config]
        self.columns: dict[str, list[Column]] = {}
        self.warnings: list[str] = []
        self.notes: list[str] = []

    def input(self, file: str) -> Path:
        """The path of an input file, whose SHA-256 goes into the results."""
        path = self.folder / (file if "\0" in file else os.path.expanduser(file))
        self.inputs[file] = hashlib.sha256(read_bytes(path)).hexdigest()
        self.paths.append(path)
        return path

    def note(self, *notes: str) -> None:
        """Tell the user something, once, on the terminal and in the results. An `Urgent` note is a warning."""
        for note in notes:
            kept = self.warnings if isinstance(note, Urgent) else self.notes
            if note not in kept:
                kept.append(str(note))

    def warn(self, *warnings: str) -> None:
        """Tell the user something that puts the results in doubt, at their top."""
        self.note(*(Urgent(_subject.get() + warning) for warning in warnings))

    def record_columns(self, file: str, columns: Sequence[Column]) -> None:
        """Keep which heading filled which role. A file may be read several times, for several things."""
        every = dict.fromkeys([*self.columns.get(file, ()), *columns])
        used = {column.heading for column in every if column.role != UNUSED}
        self.columns[file] = [column for column in every if column.role != UNUSED or column.heading not in used]

    @contextlib.contextmanager
    def progress(self, description: str) -> Iterator[Callable[[int, int], None]]:
        """A bar on standard error, moved by calls of `update(done, total)`."""
        columns = (*rich.progress.Progress.get_default_columns(), rich.progress.MofNCompleteColumn())
        with rich.progress.Progress(*columns, console=rich.console.Console(stderr=True), redirect_stdout=False) as bar:
            task = bar.add_task(description, total=None)
            yield lambda done, total: bar.update(task, completed=done, total=total)
