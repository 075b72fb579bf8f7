"""What `exploit` may spend, in episodes and in seconds."""

import math
import time
from collections.abc import Callable

import numpy as np

from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.pace import Pace

_LARGEST_BATCH = 1024


class Budget:
    """Plays the parts of a job in short chunks, and shows their progress.

    Under a time limit, each part gets its episodes' share of the seconds that are left.
    """

    def __init__(
        self, episodes: int, seconds: float | None, show: Callable[[int], object]
    ) -> None:
        self._left = episodes
        self._deadline = time.monotonic() + (seconds or math.inf)
        self._show = show

    def spend(
        self, play: Callable[[int], object], rounds: int, each: int = 1, least: int = 0
    ) -> None:
        """Plays so many rounds of `each` episodes, and `least` even if time is up."""
        if rounds <= 0:
            return
        now = time.monotonic()
        share = rounds * each / max(self._left, rounds * each)
        deadline = now + share * (self._deadline - now)
        self._left -= rounds * each
        pace = Pace()
        done = 0
        while done < rounds and (done < least or time.monotonic() < deadline):
            played = pace.play(play, done, rounds - done)
            done += played
            self._show(played * each)
        self._show((rounds - done) * each)

    def sample(self, play: Callable[[int], Array], episodes: int) -> Array:
        """A number for each of so many episodes, or of at least two.

        The batches double in size, so the clock decides only where they stop.
        """
        parts = []
        drawn = due = 0

        def advance(count: int) -> None:
            nonlocal drawn, due
            due += count
            while drawn < due:
                parts.append(play(min(max(drawn, 2), _LARGEST_BATCH, episodes - drawn)))
                drawn += len(parts[-1])

        self.spend(advance, episodes, least=2)
        return np.concatenate(parts)
