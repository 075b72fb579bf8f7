"""Decides when `run_until` ends."""

import math
import time
from collections.abc import Callable
from typing import Any

from open_spiel_localomd._runtime import checks
from open_spiel_localomd._solvers.outlook import Outlook


class Limits:
    """The processes of a group vote on each stop, since they must agree on it."""

    def __init__(
        self,
        solver: Any,
        nash_conv: float | None,
        seconds: float | None,
        iterations: int | None,
        callback: Callable[[], object] | None,
    ) -> None:
        self.is_met = False
        self._solver = solver
        self._callback = callback or bool
        self._target = self._seconds = self._total = self._test_at = math.inf
        if nash_conv is not None:
            self._target = checks.positive("nash_conv", nash_conv)
            self._test_at = 0
        if seconds is not None:
            self._seconds = checks.positive("seconds", seconds)
        if iterations is not None:
            self._total = checks.integer("iterations", iterations)
        self._outlook = None
        if seconds is None and iterations is None:
            if nash_conv is None:
                raise ValueError(
                    "run_until needs a limit: pass nash_conv= or seconds=."
                )
            self._outlook = Outlook(solver, nash_conv)

    def start_clock(self) -> None:
        self._deadline = time.monotonic() + self._seconds

    def is_stopped(self) -> object:
        """Whether a round that is under way may be given up."""
        return time.monotonic() > self._deadline or self._callback()

    def allowed(self, _: int) -> tuple[float, float]:
        """See `Solver._train`."""
        solver, group = self._solver, self._solver._group
        seconds = self._deadline - time.monotonic()
        if group.any(bool(self._callback())):
            return 0, 0
        is_over = solver.iterations >= self._total or group.any(seconds <= 0)
        if self._target < math.inf and (is_over or solver.iterations >= self._test_at):
            found = solver._nash_conv_at_most()
            self.is_met = group.any(found <= self._target)
            if self._outlook is not None:
                is_over = group.any(self._outlook.gives_up(solver.iterations, found))
            self._test_at = solver._next_test()
        if is_over or self.is_met:
            return 0, 0
        rounds = min(self._total, self._test_at) - solver.iterations
        return (rounds if group.size == 1 else 1), seconds
