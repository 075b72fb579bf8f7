"""Python games as users write them, with habits that OpenSpiel's MCCFR allows."""

import pyspiel
from game_types import Chance, game_type

RULES = {"bonus": 0}


class Pennies(pyspiel.State):
    """Two heads pay the game's prize. At equilibrium P(heads) is 2 / (prize + 3)."""

    def moves(self):
        return self.history()

    def prize(self):
        return self.get_game().prize + RULES["bonus"]

    def current_player(self):
        return (0, 1, -4)[len(self.moves())]

    def is_terminal(self):
        return len(self.moves()) == 2

    def _legal_actions(self, player):
        return [0, 1]

    def _apply_action(self, action):
        pass

    def information_state_string(self, player):
        return str(player)

    def returns(self):
        first, second = self.moves()[-2:]
        value = [[self.prize(), -1], [-1, 1]][first][second]
        return [value, -value]


class Toy(pyspiel.Game):
    prize = 1

    def __init__(self, state=Pennies, **attributes):
        kind = game_type(
            "toy", ["information_state_string"], Chance.EXPLICIT_STOCHASTIC
        )
        super().__init__(kind, pyspiel.GameInfo(2, 10**6, 2, -20.0, 20.0, 0.0, 9), {})
        vars(self).update(attributes, state=state)

    def new_initial_state(self):
        return self.state(self)


class Dealt(Pennies):
    """The game's `deal` comes first, and its outcome modulo 3 is added to the prize."""

    def moves(self):
        return self.history()[1:]

    def prize(self):
        return self.get_game().prize + self.history()[0] % 3

    def current_player(self):
        return super().current_player() if self.history() else -1

    def chance_outcomes(self):
        self.get_game().listings.append(None)
        return self.get_game().deal


def dealt(deal):
    return Toy(Dealt, deal=deal, listings=[])


def heads(policy):
    state = policy.game.new_initial_state()
    if state.is_chance_node():
        state.apply_action(0)
    return policy.action_probabilities(state)[0]
