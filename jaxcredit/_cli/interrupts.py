"""Ctrl-C ends the command at once.

Python runs a signal's handler only between bytecodes of the main thread, which may be inside the compiler for most
of a minute; and at exit it waits for worker threads. So a thread of its own hears the signal and ends the process.
"""

import contextlib
import os
import signal
import socket
import threading
from collections.abc import Iterator

from .._core.storage import abandon_writes

INTERRUPTED = 130
_SHOW_CURSOR = b"\x1b[?25h\n"  # a progress bar hides it


def _listen(signals: socket.socket) -> None:
    while received := signals.recv(16):
        if signal.SIGINT in received:
            abandon_writes()
            with contextlib.suppress(OSError):
                os.write(2, (_SHOW_CURSOR if os.isatty(2) else b"") + b"Interrupted\n")
            os._exit(INTERRUPTED)


@contextlib.contextmanager
def stopping_at_once() -> Iterator[None]:
    """Within this, Ctrl-C leaves every file whole and exits. A signal that is ignored or handled stays so."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    listener = threading.Thread(target=_listen, args=(reader,), daemon=True)
    listener.start()
    earlier = signal.set_wakeup_fd(writer.fileno())
    signal.signal(signal.SIGINT, lambda *_: None)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        signal.set_wakeup_fd(earlier)
        writer.close()
        listener.join()
        reader.close()
