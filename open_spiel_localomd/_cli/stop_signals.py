"""Ctrl-C and SIGTERM as requests to stop at a round's end and save."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from typing import Any, Self


class StopSignals:
    """While entered, notes the first of those signals in `received`."""

    def __init__(self) -> None:
        self.received: signal.Signals | None = None
        self._skippable = False
        self._before: dict[signal.Signals, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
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
        """For slow work that changes nothing: a signal abandons it at once."""
        with contextlib.suppress(KeyboardInterrupt):
            self._skippable = True
            try:
                yield
            finally:
                self._skippable = False
