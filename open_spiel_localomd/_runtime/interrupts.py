"""Everything that the package does about Ctrl-C and other signals.

Compiled code is never interrupted, and most of our Python can be abandoned at any
line. What remains runs under `held`. A command that must tidy up before it ends
runs under `StopSignals`.
"""

import contextlib
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, Self

# A second Ctrl-C this many seconds after the first means that the user will not wait.
PATIENCE = 1.0
AT_ONCE = -1.0  # Not even the first is held.
_STOPS = [s for s in signal.Signals if s.name in ("SIGINT", "SIGTERM", "SIGHUP")]


def _may_handle_signals() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextlib.contextmanager
def held(patience: float = math.inf) -> Iterator[Callable[[], None]]:
    """Holds back Ctrl-C until the yielded function is called, or the block ends.

    One that comes more than `patience` seconds after a held one is not held.
    """
    handler = signal.getsignal(signal.SIGINT)
    if not (_may_handle_signals() and callable(handler)):
        yield lambda: None
        return
    waiting: list[float] = []

    def deliver() -> None:
        if waiting:
            waiting.clear()
            handler(signal.SIGINT, None)

    def hold(*_: Any) -> None:
        waiting.append(time.monotonic())
        if waiting[-1] - waiting[0] > patience:
            deliver()

    signal.signal(signal.SIGINT, hold)
    try:
        yield deliver
    finally:
        signal.signal(signal.SIGINT, handler)
        deliver()


class StopSignals:
    """While entered, notes the first Ctrl-C, SIGTERM or SIGHUP in `received`.

    A signal that the process was told to ignore, as by `nohup`, stays ignored.
    """

    def __init__(self) -> None:
        self.received: signal.Signals | None = None
        self._skippable = False
        self._before: dict[signal.Signals, Any] = {}

    def __enter__(self) -> Self:
        if not _may_handle_signals():
            return self
        for number in _STOPS:
            if signal.getsignal(number) not in (signal.SIG_IGN, None):
                self._before[number] = signal.signal(number, self._note)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._before.items():
            signal.signal(number, handler)

    def _note(self, number: int, _: Any) -> None:
        self.received = self.received or signal.Signals(number)
        if self._skippable:
            self._skippable = False
            raise KeyboardInterrupt

    @contextlib.contextmanager
    def skippable(self) -> Iterator[None]:
        """For slow work that is safe to abandon: a signal ends the block at once."""
        with contextlib.suppress(KeyboardInterrupt):
            self._skippable = True
            try:
                yield
            finally:
                self._skippable = False
