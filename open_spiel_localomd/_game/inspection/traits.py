"""Examines the sample of play, into a frozen record of what a game is really like."""

import dataclasses
import time
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pyspiel

from open_spiel_localomd._game import kinds, memo
from open_spiel_localomd._game.inspection import chance, sample, views
from open_spiel_localomd._game.text.reloading import reloaded
from open_spiel_localomd._runtime.arrays import Array

_SUM_TOLERANCE = 1e-5  # As a share of the payoffs' size. Some games use float32.
# The examination stops after an episode that passes either.
_STEPS = 3000
_SECONDS = 0.25


@dataclasses.dataclass(frozen=True)
class Traits:
    episodes: int  # How many of the sample's were examined.
    has_information_states: bool
    # Whether it draws random numbers outside its chance nodes. The same actions then
    # lead to different states, so it has no tree. It may not have declared that.
    has_own_randomness: bool
    # Whether a leaf's payoff depends on which leaves were asked about before it, as in
    # `add_noise`. Two loads of it are different games.
    draws_its_payoffs: bool
    is_cooperative: bool  # Whether several players always get the same payoff.
    players: int
    declares_constant_sum: bool
    declared_sum: float | None  # It may declare a constant sum, and not say which.
    sum_tolerance: float
    first_returns: tuple[float, ...]  # Of one episode.
    extreme_returns: tuple[float, ...]  # The least and the greatest that were seen.
    breaks_declared_sum: bool = False

    @property
    def is_constant_sum(self) -> bool:
        return self.declares_constant_sum and not self.breaks_declared_sum

    @property
    def is_two_player_constant_sum(self) -> bool:
        """The paper's setting."""
        return self.players == 2 and self.is_constant_sum

    @property
    def known_sum(self) -> float | None:
        """What the returns of every episode add up to, if that is known."""
        return self.declared_sum if self.is_constant_sum else None

    def contradict_declared_sum(self, returns: Array) -> bool:
        """Whether these returns [episode, player] disprove a declared constant sum."""
        if not len(returns) or not self.declares_constant_sum:
            return False
        with np.errstate(all="ignore"):  # Training reports payoffs that are not finite.
            sums = returns.sum(axis=1)
            declared = sums[0] if self.declared_sum is None else self.declared_sum
            rounding = _SUM_TOLERANCE * np.abs(returns).max(axis=1)
            return bool((abs(sums - declared) > rounding + self.sum_tolerance).any())

    def but(self, **facts: Any) -> Self:
        return dataclasses.replace(self, **facts)


def _draws_its_payoffs(game: pyspiel.Game, played: Sequence[sample.Episode]) -> bool:
    """Whether a new copy pays otherwise, if asked about the leaves in reverse order."""
    copy = sample.copy_of(game) and reloaded(game)
    if copy is None:
        return False
    for episode in reversed(played):
        state = copy.new_initial_state()
        for step in episode.steps:
            state.apply_action(step.action)
        if episode.returns not in (None, state.returns()):
            return True
    return False


def _played_twice(game: pyspiel.Game) -> tuple[list[sample.Episode], bool]:
    """Some episodes, and whether a second play of any has differed from the first."""
    deadline = time.process_time() + _SECONDS
    differs = kinds.has_sampled_chance(game)
    played: list[sample.Episode] = []
    steps = 0
    source = sample.copy_of(game) or game
    chance.trust_histories(game, False)
    while steps < _STEPS and time.process_time() < deadline:
        played.append(sample.episode(game, len(played)))
        steps += len(played[-1].steps) + 1
        differs = differs or not sample.is_repeatable(source, played[-1])
        chance.trust_histories(game, not differs and played[-1].has_history)
    return played, differs


def _examined(game: pyspiel.Game) -> Traits:
    played, differs = _played_twice(game)
    players = game.num_players()
    whole = [each.returns for each in played if len(each.returns or ()) == players]
    returns = np.array(whole, float).reshape(-1, players)  # Training reports the rest.
    is_constant_sum = kinds.declares_constant_sum(game)
    pays_alike = game.get_type().utility == pyspiel.GameType.Utility.IDENTICAL or (
        len(np.unique(returns)) > 1 and (returns == returns[:, :1]).all()
    )
    size = float(np.abs(returns).max(initial=0) or kinds.utility_range(game))
    found = Traits(
        episodes=len(played),
        has_information_states=views.provides(game, "information_state_string"),
        has_own_randomness=differs,
        draws_its_payoffs=not differs and _draws_its_payoffs(game, played),
        is_cooperative=bool(players > 1 and not is_constant_sum and pays_alike),
        players=players,
        declares_constant_sum=is_constant_sum,
        declared_sum=game.utility_sum() if is_constant_sum else None,
        sum_tolerance=_SUM_TOLERANCE * size,
        first_returns=tuple(returns[:1].ravel().tolist()),
        extreme_returns=(returns.min(), returns.max()) if len(returns) else (),
    )
    return found.but(breaks_declared_sum=found.contradict_declared_sum(returns))


def of(game: pyspiel.Game) -> Traits:
    known = memo.of(game)
    if Traits not in known:
        known[Traits] = _examined(game)
    return known[Traits]


def revised(game: pyspiel.Game, **facts: Any) -> Traits:
    """A new record of the game, for code that has played more than the examination."""
    memo.of(game)[Traits] = of(game).but(**facts)
    return of(game)
