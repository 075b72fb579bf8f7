"""Where a run stops to be scored, and how it trains up to there."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

_POINTS_PER_DECADE = 4
_TIMED_DECADES = 3


class OutOfTimeError(Exception):
    """A solver that has nothing to show until it ends has used up its seconds."""


class Mark(NamedTuple):
    """A run has reached it with any of these. Seconds leave out set-up and scoring."""

    amount: float  # Episodes, or the iterations of a solver that plays none.
    iterations: float
    seconds: float

    @property
    def counted(self) -> str:
        """The field along which a curve's points lie. A clock is the last choice."""
        return next(name for name, limit in self._asdict().items() if limit < math.inf)


class Progress(NamedTuple):
    iterations: int
    amount: int
    seconds: float


def on_log_scale(budget: Mark, first_amount: int) -> list[Mark]:
    total = getattr(budget, budget.counted)
    first = {
        "amount": first_amount,
        "iterations": 1,
        "seconds": total / 10**_TIMED_DECADES,
    }[budget.counted]
    count = math.ceil(round(_POINTS_PER_DECADE * math.log10(total / first), 9))
    steps = (first * 10 ** (i / _POINTS_PER_DECADE) for i in range(count))
    return shares(budget, [*(step / total for step in steps), 1.0])


def shares(budget: Mark, parts: Sequence[float]) -> list[Mark]:
    name = budget.counted
    limits = (part * getattr(budget, name) for part in parts)
    return [
        budget._replace(**{name: each if name == "seconds" else round(each)})
        for each in limits
    ]


def _goal(mark: Mark, done: Progress) -> int:
    """The iterations that stay within a mark, at the pace of those done so far."""
    if not done.iterations:
        return 1
    growth = min(
        mark.amount * done.iterations / max(done.amount, done.iterations),
        mark.seconds * done.iterations / max(done.seconds, 1e-9),
    )
    return int(min(growth, mark.iterations, 2 * done.iterations))


def stops(
    marks: Sequence[Mark], train: Callable[[int], object], amount: Callable[[int], int]
) -> Iterator[Progress]:
    """Trains up to each mark. `amount` is told the iterations so far."""
    done = Progress(0, 0, 0.0)
    for mark in marks:
        before = done
        while (goal := _goal(mark, done)) > done.iterations:  # The pace may vary.
            start = time.perf_counter()
            train(goal - done.iterations)
            seconds = done.seconds + time.perf_counter() - start
            done = Progress(goal, amount(goal), seconds)
        if done != before:
            yield done
