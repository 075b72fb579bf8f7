"""What a game is really like, which is not always what it declares."""

import functools
import weakref

import numpy as np
import pyspiel

from open_spiel_localomd._game import kinds, memo
from open_spiel_localomd._game.inspection import probes, views
from open_spiel_localomd._game.text.reloading import reloaded
from open_spiel_localomd._runtime.arrays import Array

_SUM_TOLERANCE = 1e-5  # As a share of the payoffs' size.


class Traits:
    """One game object's traits. Each is found when it is first asked for, and kept.

    The probes play only a few episodes. Code that plays more, and finds what they
    missed, sets `has_own_randomness` or `breaks_declared_sum`.
    """

    def __init__(self, game: pyspiel.Game) -> None:
        self._reference = weakref.ref(game)  # The traits must not keep it alive.

    @property
    def _game(self) -> pyspiel.Game:
        return self._reference()

    @property
    def has_information_states(self) -> bool:
        return views.provides(self._game, "information_state_string")

    @property
    def has_observations(self) -> bool:
        return views.provides(self._game, "observation_string")

    @functools.cached_property
    def draws_its_payoffs(self) -> bool:
        """Whether a leaf's payoff depends on which leaves were asked about before it.

        `add_noise` is such a game. Two loads of it are different games.
        """
        return probes.draws_its_payoffs(self._game)

    @functools.cached_property
    def _replays(self) -> probes.Replays:
        game = self._game
        has_generator = kinds.has_sampled_chance(game) and not memo.calls_python(game)
        if has_generator or self.draws_its_payoffs:  # Playing it would change it.
            game = reloaded(game) or game
        return probes.replay(game)

    @functools.cached_property
    def _sampled_returns(self) -> Array:
        """[episode, player]. Training reports any that are malformed."""
        players = self._game.num_players()
        whole = [each for each in self._replays.returns if len(each) == players]
        return np.array(whole, float).reshape(-1, players)

    @functools.cached_property
    def has_own_randomness(self) -> bool:
        """Whether it draws random numbers outside its chance nodes.

        The same actions then lead to different states, so it has no tree to walk or
        to grow. A game should declare this as sampled chance, but may not know it.
        """
        return kinds.has_sampled_chance(self._game) or self._replays.differ

    @functools.cached_property
    def breaks_declared_sum(self) -> bool:
        """Whether it declares a constant sum, and has been seen to pay another."""
        if not kinds.declares_constant_sum(self._game):
            return False
        return self.contradict_declared_sum(self._sampled_returns)

    @functools.cached_property
    def sum_tolerance(self) -> float:
        """How far rounding may take a sum of returns. Some games use float32."""
        largest = np.abs(self._sampled_returns).max(initial=0)
        return _SUM_TOLERANCE * float(largest or kinds.utility_range(self._game))

    def contradict_declared_sum(self, returns: Array) -> bool:
        """Whether these returns [episode, player] disprove a declared constant sum."""
        if not len(returns) or not kinds.declares_constant_sum(self._game):
            return False
        with np.errstate(all="ignore"):  # Training reports payoffs that are not finite.
            sums = returns.sum(axis=1)
            declared = self._game.utility_sum()
            gaps = np.abs(sums - (sums[0] if declared is None else declared))
            rounding = _SUM_TOLERANCE * np.abs(returns).max(axis=1)
        return bool((gaps > rounding + self.sum_tolerance).any())

    @property
    def known_sum(self) -> float | None:
        """What the returns of every episode add up to, if that is known."""
        if not kinds.declares_constant_sum(self._game) or self.breaks_declared_sum:
            return None
        return self._game.utility_sum()

    @property
    def is_two_player_constant_sum(self) -> bool:
        """The paper's setting."""
        declared = kinds.declares_two_player_constant_sum(self._game)
        return declared and not self.breaks_declared_sum

    @functools.cached_property
    def is_cooperative(self) -> bool:
        """Whether there are several players, who always get the same payoff."""
        game = self._game
        if game.num_players() == 1 or kinds.declares_constant_sum(game):
            return False
        if game.get_type().utility == pyspiel.GameType.Utility.IDENTICAL:
            return True
        returns = self._sampled_returns
        return len(np.unique(returns)) > 1 and not np.ptp(returns, axis=1).any()


@memo.once
def of(game: pyspiel.Game) -> Traits:
    return Traits(game)
