"""Tells when a target for NashConv is out of reach of a run that has no other limit."""

import math
from typing import Any

from open_spiel_localomd._runtime import checks

_STAGE = 4  # The pace is the fall of NashConv while the iterations grow so many times.
_MOST_STAGES = 15  # That is a billion times the iterations so far.
_ROUNDING = 1e-13  # Of the largest payoff.


class Outlook:
    def __init__(self, solver: Any, target: float) -> None:
        """The pace is first judged after the solver's usual number of rounds."""
        self._target = target
        self._rounding = _ROUNDING * solver._payoff_size
        self._due = solver._USUAL_ROUNDS // _STAGE
        self._least = self._least_before = math.inf
        self._has_warned = False

    def gives_up(self, rounds: int, nash_conv: float) -> bool:
        """Whether only rounding is left. It warns of that, and of too slow a pace."""
        least = self._least = min(self._least, nash_conv)
        if rounds < self._due or least <= self._target:
            return False
        fall = math.log(self._least_before / least)
        self._due = _STAGE * rounds
        self._least_before = least
        if _MOST_STAGES * fall >= math.log(least) - math.log(self._target):
            return False
        facts = f"NashConv is {least:.2g} at best after {rounds:,} iterations"
        if least <= self._rounding:
            checks.warn(
                f"{facts}, which is rounding error. The target of {self._target:g} is "
                "out of reach, so the run ends."
            )
            return True
        if not self._has_warned:
            self._has_warned = True
            checks.warn(
                f"{facts}, and at its present pace it will not reach the target of "
                f"{self._target:g}. The run goes on: stop it with Ctrl-C, or give it a "
                "limit of seconds or iterations."
            )
        return False
