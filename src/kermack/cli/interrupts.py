"""Ctrl-C ends a command promptly, whatever it is doing."""

import os
import signal
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import NoReturn

_INTERRUPTED = 130
"""A shell's status for SIGINT."""
_GRACE = 1.0
"""Seconds for Python to take the interrupt itself, and tidy up."""
_SHOW_CURSOR = b"\x1b[?25h\n"


def is_interrupt(ending: BaseException | None) -> bool:
    """One that lands within a library's lock comes out as another error, raised while it was handled."""
    if ending is None:
        return False
    stopped = isinstance(ending, SystemExit) and ending.code == _INTERRUPTED
    return stopped or isinstance(ending, KeyboardInterrupt) or is_interrupt(ending.__context__)


def exit_interrupted() -> NoReturn:
    os._exit(_INTERRUPTED)  # An ordinary exit would wait for threads still at work.


@contextmanager
def watching_for_interrupts() -> Iterator[None]:
    """Python takes no signal while its main thread is in compiled code, but it still tells another thread."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    heard, told = socket.socketpair()
    told.setblocking(False)
    before = signal.set_wakeup_fd(told.fileno(), warn_on_full_buffer=False)
    threading.Thread(target=_watch, args=(heard,), daemon=True).start()
    try:
        yield
    finally:
        signal.set_wakeup_fd(before)
        told.close()


def _watch(heard: socket.socket) -> None:
    with heard:
        if not any(signal.SIGINT in signals for signals in iter(partial(heard.recv, 64), b"")):
            return
    time.sleep(_GRACE)
    if os.isatty(2):
        os.write(2, _SHOW_CURSOR)  # A progress bar hides it.
    exit_interrupted()
