"""Notices when something has to be compiled, and puts a second core to work on it."""

import contextlib
import os
from collections.abc import Callable, Iterator
from typing import Any

from numba.core import event

from open_spiel_localomd._runtime import forking

BRIDGE_EVENT = "localomd:compile"  # Numba's own event is for the kernels.
_STALL_SECONDS = 0.5


class _Listener(event.Listener):
    def __init__(self, notice: Callable[[], object]) -> None:
        self._notice = notice

    def on_start(self, _: Any) -> None:
        self._notice()

    def on_end(self, _: Any) -> None:
        pass


@contextlib.contextmanager
def watched(notice: Callable[[], object]) -> Iterator[None]:
    """Calls `notice` before each compilation, and not before a load from the cache."""
    listener = _Listener(notice)
    with (
        event.install_listener("numba:compile", listener),
        event.install_listener(BRIDGE_EVENT, listener),
    ):
        yield


def _await(pid: int, patient: bool) -> None:
    """Waits while the process works. A fork can inherit a lock, and then never ends."""
    import psutil

    with contextlib.suppress(psutil.Error):
        child, before = psutil.Process(pid), None
        try:
            while patient and before != (before := child.cpu_times()[:2]):
                with contextlib.suppress(psutil.TimeoutExpired):
                    child.wait(_STALL_SECONDS)
        finally:
            forking.end(pid)


@contextlib.contextmanager
def meanwhile(work: Callable[[], object]) -> Iterator[None]:
    """If the block has to compile, a forked process does `work` at the same time.

    All that comes of that is what it leaves in the cache of kernels. So the work may
    use stand-ins of the right types, and nothing is lost if it fails.
    """
    owner, children = os.getpid(), list[int]()

    def fork() -> None:
        if not children and os.getpid() == owner:
            children.append(0)
            children[0] = forking.fork(work)

    if not forking.is_possible():
        yield
        return
    finished = False
    try:
        with watched(fork):
            yield
        finished = True
    finally:
        if any(children):
            _await(children[0], finished)
