"""Cuts a run into short chunks, between which Ctrl-C and other threads can act."""

import math
import time
from collections.abc import Callable

_CHUNK_SECONDS = 0.05


class Pace:
    def __init__(self, grain: int = 1) -> None:
        """Chunks end at multiples of `grain`, so the clock never changes a result."""
        self.grain = grain
        self._chunk = 1
        self._speed = 0.0  # Rounds a second.

    def play(
        self,
        advance: Callable[[int], object],
        done: int,
        most: float,
        seconds: float = math.inf,
    ) -> int:
        """Advances by at most `most` rounds after `done`, and returns how many.

        It tries not to outlast the `seconds`.
        """
        chunk = self._chunk
        if seconds < _CHUNK_SECONDS:
            chunk = max(1, min(chunk, int(self._speed * seconds)))
        rounds = int(min(most, chunk + -(done + chunk) % self.grain))
        start = time.perf_counter()
        advance(rounds)
        self._speed = rounds / max(time.perf_counter() - start, 1e-9)
        self._chunk = max(1, min(int(self._speed * _CHUNK_SECONDS), 8 * self._chunk))
        return rounds
