"""Forked helpers, which put a second core to work where threads would share the GIL.

A helper only ever saves time. Its caller must manage if it cannot be forked, if it
fails, or if it hangs on a lock that it has inherited.
"""

import contextlib
import gc
import os
import pickle
import signal
import socket
import sys
import warnings
import weakref
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

_PATIENCE = 60.0  # Seconds.


def is_possible() -> bool:
    return sys.platform == "linux" and len(os.sched_getaffinity(0)) > 1


def _work_in_silence(work: Callable[[], object]) -> NoReturn:
    try:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_DFL)
        silence = os.open(os.devnull, os.O_RDWR)
        for stream in range(3):
            os.dup2(silence, stream)
        sys.stdout = sys.stderr = os.fdopen(silence, "w")
        warnings.simplefilter("ignore")
        gc.freeze()  # No object of the parent's is to be finalized here.
        work()
    finally:
        os._exit(0)


def fork(work: Callable[[], object]) -> int:
    """The id of a process that does the work and ends, or 0 if there is none."""
    with warnings.catch_warnings(), contextlib.suppress(OSError, RuntimeError):
        warnings.simplefilter("ignore", DeprecationWarning)  # It warns of those locks.
        return os.fork() or _work_in_silence(work)
    return 0


def end(helper: int) -> None:
    """Kills a forked process if it still runs, and leaves no zombie."""
    with contextlib.suppress(OSError):  # It has been waited for already.
        if not os.waitpid(helper, os.WNOHANG)[0]:
            os.kill(helper, signal.SIGKILL)
            os.waitpid(helper, 0)


def _dismiss(owner: int, helper: int, bell: socket.socket, tray: int) -> None:
    bell.close()
    os.close(tray)
    if helper and os.getpid() == owner:
        end(helper)


class Ahead:
    """A helper that makes an iterator's next item each time that it is ordered.

    It ends with this object, or with this process.
    """

    def __init__(self, items: Iterator[Any]) -> None:
        # Items lie in a file in memory, so that neither side waits on a full socket.
        self._owner, self._tray = os.getpid(), os.memfd_create("localomd")
        self._bell, theirs = socket.socketpair()
        with theirs:
            helper = fork(lambda: self._serve(theirs, items))
        self._bell.settimeout(_PATIENCE)
        weakref.finalize(self, _dismiss, self._owner, helper, self._bell, self._tray)

    def _serve(self, bell: socket.socket, items: Iterator[Any]) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # It is the parent's to answer.
        self._bell.close()
        while bell.recv(1):
            with open(self._tray, "wb", closefd=False) as tray:
                tray.seek(0)
                pickle.dump(next(items), tray, protocol=5)
            bell.send(b".")

    @property
    def is_ours(self) -> bool:
        """Not in a process that was forked later, which must leave it alone."""
        return self._owner == os.getpid()

    def order(self) -> None:
        with contextlib.suppress(OSError):  # `take` finds that it has gone.
            self._bell.send(b".", socket.MSG_NOSIGNAL)

    def take(self) -> Any:
        """The item that was ordered, or None if the helper is lost."""
        with contextlib.suppress(OSError):
            if self._bell.recv(1):
                with open(self._tray, "rb", closefd=False) as tray:
                    tray.seek(0)
                    return pickle.load(tray)
        return None
