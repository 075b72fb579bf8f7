"""Where a run stops to be scored, and how it trains up to there."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

_POINTS_PER_DECADE = 4
_TIMED_DECADES = 3


class Mark(NamedTuple):
    """A run has reached it with either. Training leaves out set-up and scoring."""

    amount: float  # Episodes, or the iterations of a solver that plays none.
    seconds: float


class Progress(NamedTuple):
    iterations: int
    amount: int
    seconds: float


def on_log_scale(budget: Mark, first: int) -> list[Mark]:
    """Marks of an amount give the same run on every machine, so they are preferred."""
    if budget.amount == math.inf:
        steps = range(-_TIMED_DECADES * _POINTS_PER_DECADE, 1)
        return shares(budget, [10 ** (i / _POINTS_PER_DECADE) for i in steps])
    count = math.ceil(_POINTS_PER_DECADE * math.log10(budget.amount / first))
    amounts = (round(first * 10 ** (i / _POINTS_PER_DECADE)) for i in range(count))
    return [*(budget._replace(amount=amount) for amount in amounts), budget]


def shares(budget: Mark, parts: Sequence[float]) -> list[Mark]:
    if budget.amount == math.inf:
        return [budget._replace(seconds=part * budget.seconds) for part in parts]
    return [budget._replace(amount=round(part * budget.amount)) for part in parts]


def _goal(mark: Mark, done: Progress) -> int:
    """The iterations that stay within a mark, at the pace of those done so far."""
    if not done.iterations:
        return 1
    growth = min(
        mark.amount * done.iterations / max(done.amount, done.iterations),
        mark.seconds * done.iterations / max(done.seconds, 1e-9),
    )
    return int(min(growth, 2 * done.iterations))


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
