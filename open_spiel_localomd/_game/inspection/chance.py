"""Lists, checks and draws the outcomes of chance nodes.

A *wide* node has many outcomes: a poker subgame lists over a million deals, which takes
as long as a round of MCCFR. Its list is therefore kept, under the node's history.
"""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyspiel

from open_spiel_localomd._game import kinds, memo
from open_spiel_localomd._runtime import checks
from open_spiel_localomd._runtime.arrays import Array

_MOST_KEPT = 2**21  # Outcomes, of 24 bytes each. bridge.cc has this number too.
_SUM_TOLERANCE = 1e-5  # Some games use float32.

Outcomes = Sequence[tuple[int, float]]


class Wide:
    """A wide node's outcomes, laid out as the packet that packets.py describes."""

    def __init__(self, outcomes: Outcomes) -> None:
        size = len(outcomes)
        pairs = np.fromiter(itertools.chain.from_iterable(outcomes), float)
        self.packet = np.empty(3 + 3 * size, np.int64)
        self.packet[:3] = kinds.CHANCE, size, 8 * size
        self.actions, *numbers = np.split(self.packet[3:], 3)
        self.probabilities, self._totals = (each.view(float) for each in numbers)
        self.actions[:] = pairs[0::2]
        self.probabilities[:] = pairs[1::2]
        np.cumsum(self.probabilities, out=self._totals)

    def pick(self, u: float) -> int:
        place = self._totals.searchsorted(u, side="right")
        if place == len(self.actions):  # Rounding left a gap.
            place = self.probabilities.argmax()
        return int(self.actions[place])


def pick(outcomes: Outcomes, u: float) -> int:
    """The action whose share of [0, 1) holds `u`."""
    for action, probability in outcomes:
        u -= probability
        if u < 0:
            return action
    return max(outcomes, key=lambda outcome: outcome[1])[0]  # Rounding left a gap.


def trust_histories(game: pyspiel.Game, is_trusted: bool) -> None:
    """Notes whether a Python game's histories have been seen to decide its states.

    That outlasts the lists, which go whenever the game may have changed.
    """
    memo.of(game)[memo.LASTING][Wide] = is_trusted
    if not is_trusted and memo.calls_python(game):
        memo.of(game).pop(Wide, None)


def _keep(game: pyspiel.Game, state: pyspiel.State, wide: Wide) -> None:
    is_plain = not (memo.calls_python(game) or kinds.has_sampled_chance(game))
    if is_plain or memo.of(game)[memo.LASTING].get(Wide):
        kept = memo.of(game).setdefault(Wide, {})
        if sum(len(each.actions) for each in kept.values()) < _MOST_KEPT:
            kept[tuple(state.history())] = wide


def _check(state: pyspiel.State, outcomes: Outcomes) -> None:
    total = 0.0
    least = 0.0
    for _, probability in outcomes:
        total += probability
        if probability < least:
            least = probability
    if least < 0 or not abs(total - 1) <= _SUM_TOLERANCE:
        fault = f"the probability {least:g}"
        if least == 0:
            fault = f"probabilities that sum to {total:.8g}"
        checks.refuse(
            f"The chance node after the moves {state.history()} has {fault}: "
            "chance_outcomes() must give a distribution, which sums to 1."
        )


def listed(game: pyspiel.Game, state: pyspiel.State) -> Outcomes | Wide:
    """`state.chance_outcomes()`, which must be a distribution."""
    kept = memo.of(game).get(Wide)
    if kept and (wide := kept.get(tuple(state.history()))):
        return wide
    outcomes = list(state.chance_outcomes())
    _check(state, outcomes)
    if len(outcomes) <= kinds.MANY_OUTCOMES:
        return outcomes
    wide = Wide(outcomes)
    _keep(game, state, wide)
    return wide


def outcomes(game: pyspiel.Game, state: pyspiel.State) -> Any:
    """The pairs of an action and its probability: a list, or an array if it is wide."""
    found = listed(game, state)
    if isinstance(found, Wide):
        return np.column_stack([found.actions, found.probabilities])
    return found


def possible(game: pyspiel.Game, state: pyspiel.State) -> list[int] | Array:
    """The outcomes whose probability is not 0."""
    found = listed(game, state)
    if isinstance(found, Wide):
        return found.actions[found.probabilities > 0]
    return [action for action, probability in found if probability > 0]


def draw(game: pyspiel.Game, state: pyspiel.State, u: float) -> int:
    found = listed(game, state)
    return found.pick(u) if isinstance(found, Wide) else pick(found, u)
