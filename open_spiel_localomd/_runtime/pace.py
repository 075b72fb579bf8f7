"""Cuts a run into short chunks, between which Ctrl-C and other threads can act."""

import time
from collections.abc import Callable

_CHUNK_SECONDS = 0.05


class Pace:
    def __init__(self, grain: int = 1) -> None:
        """Chunks end at multiples of `grain`, so the clock never changes a result."""
        self.grain = grain
        self._chunk = 1

    def play(self, advance: Callable[[int], object], done: int, most: int) -> int:
        """Advances by at most `most` rounds after `done`, and returns how many."""
        rounds = min(most, self._chunk + -(done + self._chunk) % self.grain)
        start = time.perf_counter()
        advance(rounds)
        speed = rounds / max(time.perf_counter() - start, 1e-9)
        self._chunk = max(1, min(int(speed * _CHUNK_SECONDS), 8 * self._chunk))
        return rounds
