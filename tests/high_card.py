"""A card game whose symmetry is known, because its rules are chosen."""

import pyspiel
from game_types import Chance, game_type

SUITS = RANKS = 4
DECK = SUITS * RANKS


class HighCardState(pyspiel.State):
    def __init__(self, game):
        super().__init__(game)
        self.suit_worths, self.odds = game.suit_worths, game.odds
        self.moves = []  # Two cards, and then the stake less 1.

    def is_terminal(self):
        return len(self.moves) == 3

    def current_player(self):
        if self.is_terminal():
            return pyspiel.PlayerId.TERMINAL
        return pyspiel.PlayerId.CHANCE if len(self.moves) < 2 else 0

    def chance_outcomes(self):
        left = [card for card in range(DECK) if card not in self.moves]
        total = sum(self.odds[card % SUITS] for card in left)
        return [(card, self.odds[card % SUITS] / total) for card in left]

    def _legal_actions(self, player):
        return [0, 1]

    def _apply_action(self, action):
        self.moves.append(action)

    def _action_to_string(self, player, action):
        return str(action)

    def observation_tensor(self, player):
        hand = self.moves[player : player + 1]
        return [1.0, *(float(card in hand) for card in range(DECK))]

    def returns(self):
        if not self.is_terminal():
            return [0.0, 0.0]
        first, second = (
            (self.suit_worths[card % SUITS], card // SUITS) for card in self.moves[:2]
        )
        won = float((first > second) - (first < second)) * (1 + self.moves[2])
        return [won, -won]


class HighCard(pyspiel.Game):
    """The card of the worthier suit wins, or else the higher one. Suits have `odds`."""

    def __init__(self, suit_worths=(0, 0, 0, 0), odds=(1, 1, 1, 1)):
        kind = game_type(
            "high_card",
            provides=["observation_tensor"],
            chance=Chance.EXPLICIT_STOCHASTIC,
        )
        super().__init__(kind, pyspiel.GameInfo(2, DECK, 2, -2.0, 2.0, 0.0, 1), {})
        self.suit_worths, self.odds = suit_worths, odds

    def new_initial_state(self):
        return HighCardState(self)
