"""Notices when something has to be compiled, and puts a second core to work on it."""

import concurrent.futures
import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import pyspiel
from numba.core import event

from open_spiel_localomd._runtime import helpers

BRIDGE_EVENT = "localomd:compile"  # Numba's own event is for the kernels.
_PATIENCE = 60.0  # Seconds. Then this process compiles the helper's part itself.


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


def stand_in_game() -> pyspiel.Game:
    """For a helper, which never gets the user's. Kernels are the same for any game."""
    return pyspiel.load_game("kuhn_poker")


@contextlib.contextmanager
def meanwhile(work: Callable[..., object], *arguments: Any) -> Iterator[None]:
    """If the block has to compile, a `Helper` calls `work` at the same time.

    All that comes of that is what it leaves in the cache of kernels. So the work may
    use stand-ins of the right types, and nothing is lost if it fails. The arguments
    are pickled, and must hold no object of the user's.
    """
    may_start = helpers.has_second_core()
    jobs = []
    with contextlib.ExitStack() as stack:

        def start() -> None:
            nonlocal may_start
            if may_start:
                may_start = False
                with contextlib.suppress(Exception):  # A daemon may have no child.
                    helper = helpers.Helper()
                    stack.callback(lambda: helper.end())
                    jobs.append(helper.submit(work, *arguments))

        with watched(start):
            yield
        concurrent.futures.wait(jobs, _PATIENCE)
