"""A card game for one guess, in which a chosen feature ought to help."""

import numpy as np
import pyspiel
from game_types import Chance, game_type


class GuessingState(pyspiel.State):
    def __init__(self, game):
        super().__init__(game)
        self.rules = game.rules
        self.dealt, self.played, self.guess = [], [], None

    def _is_dealt(self):
        deck, _, is_logged = self.rules
        count = self.dealt[0] % deck + 2 if is_logged and self.dealt else 2
        return len(self.dealt) == count

    def _must_play(self):
        return self.rules[2] and len(self.played) < len(self.dealt)

    def is_terminal(self):
        return self.guess is not None

    def current_player(self):
        if self.is_terminal():
            return pyspiel.PlayerId.TERMINAL
        return 0 if self._must_play() or self._is_dealt() else pyspiel.PlayerId.CHANCE

    def chance_outcomes(self):
        return [(card, 1 / self.rules[0]) for card in range(self.rules[0])]

    def _legal_actions(self, player):
        deck = self.rules[0]
        return self.dealt[-1:] if self._must_play() else [deck, deck + 1]

    def _apply_action(self, action):
        if self._must_play():
            self.played.append(action)
        elif self._is_dealt():
            self.guess = action - self.rules[0]
        else:
            self.dealt.append(action)

    def _action_to_string(self, player, action):
        return str(action)

    def observation_tensor(self, player):
        deck, _, is_logged = self.rules
        shown = self.played if is_logged else self.dealt
        tensor = np.zeros((deck + 1 if is_logged else 2, deck), np.float32)
        tensor[range(len(shown)), shown] = 1
        return tensor.ravel().tolist()

    def returns(self):
        if not self.is_terminal():
            return [0.0, 0.0]
        won = 1.0 if self.guess == self.rules[1](*self.dealt[-2:]) else -1.0
        return [won, -won]


class Guessing(pyspiel.Game):
    """Player 0 sees some cards, and wins if it says what `truth` makes of the last two.

    There are two cards or, if they are logged, a random number that it has to play.
    """

    def __init__(self, deck, truth, is_logged=False):
        kind = game_type(
            "guessing",
            provides=["observation_tensor"],
            chance=Chance.EXPLICIT_STOCHASTIC,
        )
        info = pyspiel.GameInfo(deck + 2, deck, 2, -1.0, 1.0, 0.0, deck + 2)
        super().__init__(kind, info, {})
        self.rules = deck, truth, is_logged

    def new_initial_state(self):
        return GuessingState(self)
