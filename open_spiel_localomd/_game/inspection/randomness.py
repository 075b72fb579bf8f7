"""Whether a game draws random numbers of its own, outside its chance nodes.

The same actions then lead to different states, so the game has no tree to walk or to
grow. A game should declare this as sampled chance, but need not know that it should.
"""

import random
import time
from typing import Any

import pyspiel

from open_spiel_localomd._game import memo
from open_spiel_localomd._game.inspection import kinds, playouts, probes
from open_spiel_localomd._runtime import checks

_STEPS, _SECONDS = 4000, 0.25  # The probe stops after an episode that passes either.


def is_own(game: pyspiel.Game) -> bool:
    """Whether the game declares its own draws, or has been caught at one."""
    known = memo.of(game)
    if is_own not in known:
        known[is_own] = kinds.has_sampled_chance(game) or _replays_differently(game)
    return known[is_own]


def note(game: pyspiel.Game) -> None:
    """Records a draw that the probe has missed."""
    memo.of(game)[is_own] = True


def warn(game: pyspiel.Game) -> None:
    name = kinds.name_of(game)
    if kinds.has_sampled_chance(game):
        checks.warn(
            f"{name} samples its own chance events, which the seed does not control: "
            "repeat a run through the game's own seed parameter, if it has one."
        )
    else:
        checks.warn(
            f"{name} draws its own random numbers without declaring sampled chance: "
            "the same actions led to different states. It trains, but the seed does "
            "not control those draws and there is no exact NashConv. For both, make "
            "each draw a chance node."
        )


def _differ(game: pyspiel.Game, first: pyspiel.State, second: pyspiel.State) -> bool:
    ours, theirs = (probes.view(game, state) for state in (first, second))
    return not probes.same_views([ours], [theirs])


def _replays_differently(game: pyspiel.Game) -> bool:
    """Plays episodes twice, side by side."""
    # Asking a game that draws its payoffs on first use would change them.
    subject: Any = game
    if probes.draws_its_payoffs(game):
        subject = probes.reloaded(game)
    draw, steps = random.Random(0).random, 0
    deadline = time.process_time() + _SECONDS
    while steps < _STEPS and time.process_time() < deadline:
        first, second = subject.new_initial_state(), subject.new_initial_state()
        for _ in range(_STEPS):
            steps += 1
            if _differ(subject, first, second):
                return True
            if playouts.mover(first) == kinds.TERMINAL:
                break
            action = playouts.random_action(subject, first, draw())
            first.apply_action(action)
            second.apply_action(action)
    return False
