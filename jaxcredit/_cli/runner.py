"""One run of a job, from its config to its files and exit code."""

import contextlib
import os
import re
import sys
import warnings
from collections.abc import Iterator
from typing import Any

import jax

from .._core.errors import ArbitrageWarning, JaxcreditError, PrecisionWarning
from .._io.text import printable
from .cache import UNREADABLE_ENTRY, drop_damaged
from .config import JobConfig, job_module
from .context import Context
from .document import document
from .output import as_json, check_folder, write_results
from .terminal import show

PARTLY_FAILED = 3


@contextlib.contextmanager
def warnings_as_notes(context: Context) -> Iterator[None]:
    """The library's warnings go to the top of the results. One about the cache is acted on instead."""

    def heard(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        if re.match(UNREADABLE_ENTRY, str(message)):
            drop_damaged(jax.config.jax_compilation_cache_dir, str(message))  # type: ignore[attr-defined]
        elif category.__module__.startswith("jaxcredit"):
            context.warn(str(message))
        else:
            context.note(str(message))

    with warnings.catch_warnings():
        warnings.showwarning = heard
        warnings.simplefilter("always", ArbitrageWarning)
        warnings.simplefilter("ignore", PrecisionWarning)
        warnings.filterwarnings("always", UNREADABLE_ENTRY)
        yield


def run_job(config: JobConfig, context: Context, *, json: bool = False) -> int:
    """Compute everything first, so that a failure leaves earlier results as they were."""
    if context.out is not None:
        check_folder(context.out)
    with warnings_as_notes(context):
        try:
            results = job_module(config.kind).run(config, context)
        except (jax.errors.JaxRuntimeError, ValueError) as error:
            if jax.process_count() == 1 or isinstance(error, JaxcreditError):
                raise
            cause = printable(str(error).splitlines()[0])
            print(
                f"Error: another process was lost; run again to go on from the finished blocks ({cause:.200})",
                file=sys.stderr,
                flush=True,
            )
            os._exit(1)  # an orderly exit would wait for the lost process
    if jax.process_index() == 0:
        stored = document(config, context, results)
        if context.out is not None:
            write_results(context.out, stored, results, context.paths)
        if json:
            sys.stdout.write(as_json(stored))
        else:
            show(stored["title"], results, context, everything=context.out is None)
            if context.out is not None:
                print(f"\nWrote results.json, report.html and the CSV tables to {printable(context.out)}")
        for failure in results.failures[:20]:
            print(f"Failed: {printable(failure)}", file=sys.stderr)
        if len(results.failures) > 20:
            print(f"... and {len(results.failures) - 20:,} more, listed in the results", file=sys.stderr)
    return PARTLY_FAILED if results.failures and jax.process_index() == 0 else 0
