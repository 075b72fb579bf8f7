"""Games that show a card once, and ask for it much later."""

import random

import pyspiel
from game_types import Chance, game_type

CARDS = 4


class RecallState(pyspiel.State):
    def __init__(self, game):
        super().__init__(game)
        self.rules = game.rules
        self.cards, self.moves = [], []
        if self.rules["shuffles"]:
            self.cards = [random.randrange(CARDS)]

    def _cards_due(self):
        """With distractions, each of the first player's turns shows another card."""
        return 1 + len(self.moves) // 2 * self.rules["distracts"]

    def is_terminal(self):
        return len(self.moves) > self.rules["delay"]

    def current_player(self):
        if self.is_terminal():
            return pyspiel.PlayerId.TERMINAL
        if len(self.cards) < self._cards_due():
            return pyspiel.PlayerId.CHANCE
        return len(self.moves) % 2

    def chance_outcomes(self):
        return [(card, 1 / CARDS) for card in range(CARDS)]

    def _legal_actions(self, player):
        if len(self.moves) == self.rules["delay"]:
            return list(range(CARDS))
        return [CARDS, CARDS + 1] if self.moves else [CARDS]  # The first is forced.

    def _apply_action(self, action):
        (self.cards if self.is_chance_node() else self.moves).append(action)

    def _action_to_string(self, player, action):
        return str(action)

    def observation_tensor(self, player):
        is_shown = player == 0 and (not self.moves or self.rules["distracts"])
        shown = self.cards[-1] if is_shown and self.cards else None
        is_asked = len(self.moves) == self.rules["delay"]
        return [*(float(card == shown) for card in range(CARDS)), float(is_asked)]

    def returns(self):
        won = float(self.is_terminal() and self.moves[-1] == self.cards[0])
        return [won, -won]


class Recall(pyspiel.Game):
    """The first player sees a card, and wins 1 if it names it `delay` moves later.

    Without a memory it wins 1/4. If the game `shuffles`, it draws the card itself.
    """

    def __init__(self, delay=30, distracts=False, shuffles=False):
        chance = Chance.SAMPLED_STOCHASTIC if shuffles else Chance.EXPLICIT_STOCHASTIC
        super().__init__(
            game_type("recall", provides=["observation_tensor"], chance=chance),
            pyspiel.GameInfo(CARDS + 2, CARDS, 2, -1.0, 1.0, 0.0, delay + 1),
            {},
        )
        self.rules = {"delay": delay, "distracts": distracts, "shuffles": shuffles}

    def new_initial_state(self):
        return RecallState(self)
