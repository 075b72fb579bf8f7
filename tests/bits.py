"""A Python game with an observer, whose payoffs and tensors a test can choose.

Each of two players is dealt a private bit, and then says a bit, which nobody hears.
"""

import numpy as np
import pyspiel
from game_types import VIEWS, Chance, game_type


def zero_sum(bits, moves):
    """A player gains 1 from the other by saying its own bit."""
    gain = float(bits[0] == moves[0]) - float(bits[1] == moves[1])
    return [gain, -gain]


def each_for_itself(bits, moves):
    return [float(bit == move) for bit, move in zip(bits, moves, strict=True)]


class BitsState(pyspiel.State):
    def __init__(self, game):
        super().__init__(game)
        self.made = []

    def is_terminal(self):
        return len(self.made) == 4

    def current_player(self):
        if self.is_terminal():
            return pyspiel.PlayerId.TERMINAL
        return pyspiel.PlayerId.CHANCE if len(self.made) < 2 else len(self.made) - 2

    def chance_outcomes(self):
        return [(0, 0.5), (1, 0.5)]

    def _legal_actions(self, player):
        return [0, 1]

    def _apply_action(self, action):
        self.made.append(action)

    def _action_to_string(self, player, action):
        return str(action)

    def returns(self):
        if not self.is_terminal():
            return [0.0, 0.0]
        return self.get_game().payoffs(self.made[:2], self.made[2:])


class _Observer:
    def __init__(self, is_blank, has_dict):
        self.tensor = np.zeros(2, np.float32)
        self._is_blank = is_blank
        if has_dict:
            self.dict = {"bit": self.tensor}

    def set_from(self, state, player):
        self.tensor[:] = 0
        if len(state.made) > player and not self._is_blank:
            self.tensor[state.made[player]] = 1

    def string_from(self, state, player):
        return f"{player} {state.made[player : player + 1]}"


class Bits(pyspiel.Game):
    """It always declares a sum of 0. The kinds of tensor in `blank` hold only zeros."""

    def __init__(self, payoffs=zero_sum, blank=(), has_dict=True):
        super().__init__(
            game_type("bits", provides=VIEWS, chance=Chance.EXPLICIT_STOCHASTIC),
            pyspiel.GameInfo(2, 2, 2, -1.0, 1.0, 0.0, 2),
            {},
        )
        self.payoffs = payoffs
        self._blank = blank
        self._has_dict = has_dict

    def new_initial_state(self):
        return BitsState(self)

    def make_py_observer(self, iig_obs_type=None, params=None):
        recalls = iig_obs_type is not None and iig_obs_type.perfect_recall
        kind = "information_state" if recalls else "observation"
        return _Observer(is_blank=kind in self._blank, has_dict=self._has_dict)
