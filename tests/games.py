"""Small games written for the tests, and helpers that walk any game."""

import io
import json
import random
import zipfile

import numpy as np
import pyspiel
from game_types import Chance, Utility, game_type
from open_spiel.python import games as python_games  # noqa: F401
from open_spiel.python.mfg import games as mean_field_games  # noqa: F401
from open_spiel.python.policy import Policy

from open_spiel_localomd._neural import stored_run
from open_spiel_localomd._solvers.registry import SOLVERS

TABULAR = {n: e for n, e in SOLVERS.items() if hasattr(e.cls, "engine")}
EXACT = {name: entry for name, entry in SOLVERS.items() if name.startswith("exact")}
FLOP_HOLDEM = (
    "universal_poker(betting=limit,numPlayers=2,numRounds=2,blind=50 100,"
    "raiseSize=100 100,firstPlayer=1 2,maxRaises=3 4,numSuits=4,numRanks=13,"
    "numHoleCards=2,numBoardCards=0 3)"
)

# Every registered game that loads without parameters, and the usual wrappers.
# By default the bridges solve many deals with open cards at the end of each episode.
QUICKER = {
    "bridge": "bridge(use_double_dummy_result=false)",
    "bridge_uncontested_bidding": "bridge_uncontested_bidding(num_redeals=1)",
    "python_dynamic_routing": "python_dynamic_routing(max_num_time_step=3)",
    "python_liars_poker": "python_liars_poker(hand_length=2,num_digits=3)",
}
REGISTERED = [
    *sorted(
        QUICKER.get(kind.short_name, kind.short_name)
        for kind in pyspiel.registered_games()
        if kind.default_loadable
    ),
    "add_noise(game=kuhn_poker(),epsilon=1.0,seed=1)",
    "cached_tree(game=kuhn_poker())",
    "coop_to_1p(game=tiny_hanabi())",
    "misere(game=leduc_poker())",
    "normal_form_extensive_game(game=kuhn_poker())",
    "repeated_game(stage_game=matrix_rps(),num_repetitions=3)",
    "start_at(game=tic_tac_toe(),history=4;0)",
    "zerosum(game=tiny_hanabi())",
]

HEADER = 'EFG 2 R "test" { "A" "B" }\n""\n'

# A sees a card and bets or checks; B calls or folds; after a call A may double.
BLUFF = """
c "" 1 "" { "high" 1/3 "low" 2/3 } 0
 p "" 1 1 "high" { "bet" "check" "resign" } 0
  p "" 2 1 "facing" { "call" "fold" } 0
   p "" 1 3 "high, called" { "double" "show" } 0
    t "" 1 "" { 4, -4 }
    t "" 2 "" { 2, -2 }
   t "" 3 "" { 1, -1 }
  t "" 3 "" { 1, -1 }
  t "" 4 "" { -1, 1 }
 p "" 1 2 "low" { "bet" "check" } 0
  p "" 2 1 "facing" { "call" "fold" } 0
   p "" 1 4 "low, called" { "double" "show" } 0
    t "" 5 "" { -3, 3 }
    t "" 6 "" { -2, 2 }
   t "" 3 "" { 1, -1 }
  t "" 4 "" { -1, 1 }
"""
# Matching pennies with a constant sum of 10. Its value is 5.5 for A.
CONSTANT_SUM = """
p "" 1 1 "" { "h" "t" } 0
 p "" 2 1 "" { "h" "t" } 0
  t "" 1 "" { 7, 3 }
  t "" 2 "" { 4, 6 }
 p "" 2 1 "" { "h" "t" } 0
  t "" 2 "" { 4, 6 }
  t "" 1 "" { 7, 3 }
"""
# A forgets its first move.
FORGETFUL = """
p "" 1 1 "" { "l" "r" } 0
 p "" 2 1 "" { "l" "r" } 0
  t "" 1 "" { 0, 0 }
  p "" 1 2 "" { "l" "r" } 0
   t "" 2 "" { 2, -2 }
   t "" 3 "" { -1, 1 }
 p "" 2 1 "" { "l" "r" } 0
  p "" 1 2 "" { "l" "r" } 0
   t "" 3 "" { -1, 1 }
   t "" 2 "" { 2, -2 }
  t "" 1 "" { 0, 0 }
"""


def efg(body):
    return pyspiel.load_efg_game(HEADER + body)


def load(name):
    game = pyspiel.load_game(name)
    if game.get_type().dynamics == pyspiel.GameType.Dynamics.SIMULTANEOUS:
        return pyspiel.convert_to_turn_based(game)
    return game


def decisions(game):
    """Yields (state, the mover's earlier (key, action) pairs) for every history."""
    stack = [(game.new_initial_state(), ((),) * game.num_players())]
    while stack:
        state, pasts = stack.pop()
        player = state.current_player()
        if player >= 0:
            yield state, pasts[player]
        for action in state.legal_actions():
            longer = list(pasts)
            if player >= 0:
                longer[player] += ((key_of(state), action),)
            stack.append((state.child(action), tuple(longer)))


def key_of(state):
    return state.current_player(), state.information_state_string(
        state.current_player()
    )


def table_of(policy, game=None):
    """{(player, information state): {action: probability}} of any policy."""
    states = {key_of(state): state for state, _ in decisions(game or policy.game)}
    return {key: policy.action_probabilities(state) for key, state in states.items()}


def largest_gap(first, second):
    assert first.keys() == second.keys()
    return max(abs(p - second[key][a]) for key in first for a, p in first[key].items())


def learned(solver):
    """All that a solver has learned, as bytes."""
    table = solver._table
    columns = [table.column(column.name) for column in table.columns]
    arrays = [table.infosets.keys, *columns, *solver._engine.history_arrays().values()]
    return solver.episodes, [array.tobytes() for array in arrays]


def assert_valid_along_playouts(policy, playouts=3, steps=400):
    """Follows the policy, which must be a distribution over the legal actions."""
    rng = random.Random(0)
    for _ in range(playouts):
        state = policy.game.new_initial_state()
        while not state.is_terminal() and len(state.history()) < steps:
            if state.is_chance_node():
                probabilities = dict(state.chance_outcomes())
            else:
                probabilities = policy.action_probabilities(state)
                assert list(probabilities) == state.legal_actions()
                assert min(probabilities.values()) >= 0
                assert abs(sum(probabilities.values()) - 1) < 1e-9
            state.apply_action(
                rng.choices(list(probabilities), list(probabilities.values()))[0]
            )


class CoinsState(pyspiel.State):
    """It does no more than OpenSpiel's own algorithms need of a state."""

    def __init__(self, game):
        super().__init__(game)
        self.moves, self.units = [], game.units

    def is_terminal(self):
        return len(self.moves) == 2

    def current_player(self):
        return len(self.moves) % 2

    def _legal_actions(self, player):
        return [0, 1]

    def _apply_action(self, action):
        self.moves.append(action)

    def _action_to_string(self, player, action):
        return "ht"[action]

    def information_state_string(self, player):
        return f"seat {player}"

    def returns(self):
        scale, shift = self.units
        value = {(0, 0): 2, (1, 1): 1}.get(tuple(self.moves), -1)
        return [shift + scale * value, shift - scale * value]


class Coins(pyspiel.Game):
    """Matching pennies in Python. Its value is 0.2, before `scale` and `shift`."""

    def __init__(self, scale=1, shift=0, bounds=None):
        kind = game_type(
            "coins",
            provides=["information_state_string"],
            chance=Chance.DETERMINISTIC,
            utility=Utility.CONSTANT_SUM,
        )
        low, high = bounds or (shift - 2 * scale, shift + 2 * scale)
        super().__init__(
            kind,
            pyspiel.GameInfo(2, 0, 2, low, high, 2.0 * shift, 2),
            {},
        )
        self.units = scale, shift

    def new_initial_state(self):
        return CoinsState(self)


class ShuffledState(pyspiel.State):
    def __init__(self, game):
        super().__init__(game)
        self.cards, self.bets = random.sample(range(3), 2), ""
        self.late, self.named_moves = game.late, game.named_moves
        if self.late:  # One move deals, and the state before it is always the same.
            self.cards = None

    def is_terminal(self):
        return self.bets in ("pp", "bp", "bb", "pbp", "pbb")

    def current_player(self):
        return pyspiel.PlayerId.TERMINAL if self.is_terminal() else len(self.bets) % 2

    def _legal_actions(self, player):
        if self.cards is None:
            return [0]
        first = 2 * self.cards[player] if self.named_moves else 0
        return [first, first + 1]

    def _apply_action(self, action):
        if action not in self._legal_actions(self.current_player()):
            raise ValueError("An illegal move.")
        if self.cards is None:
            self.cards = random.sample(range(3), 2)
        else:
            self.bets += "pb"[action % 2]

    def information_state_string(self, player):
        return "deal" if self.cards is None else f"{self.cards[player]}{self.bets}"

    def returns(self):
        wins = 1 if self.cards[0] > self.cards[1] else -1
        value = {"pp": wins, "bp": 1, "pbp": -1}.get(self.bets, 2 * wins)
        return [value, -value]


class Shuffled(pyspiel.Game):
    """Kuhn poker that shuffles for itself, with no chance node."""

    def __init__(self, declared=False, late=False, named_moves=False):
        chance = Chance.SAMPLED_STOCHASTIC if declared else Chance.EXPLICIT_STOCHASTIC
        super().__init__(
            game_type("shuffled", provides=["information_state_string"], chance=chance),
            pyspiel.GameInfo(6, 0, 2, -2.0, 2.0, 0.0, 4),
            {},
        )
        self.late, self.named_moves = late, named_moves

    def new_initial_state(self):
        return ShuffledState(self)


# A's second set follows only an outcome of probability 0. A gets 3 at best.
IMPOSSIBLE = """
c "" 1 "" { "never" 0 "always" 1 } 0
 p "" 1 2 "lost" { "l" "r" } 0
  t "" 1 "" { 9, -9 }
  t "" 2 "" { 0, 0 }
 p "" 1 1 "" { "l" "r" } 0
  t "" 3 "" { 1, -1 }
  t "" 4 "" { 3, -3 }
"""


def rewrite(path, name, change):
    """Changes one member of a checkpoint, leaving its checksums valid."""
    with zipfile.ZipFile(path) as archive:
        members = {member: archive.read(member) for member in archive.namelist()}
    if name == "header.json":
        members[name] = json.dumps(change(json.loads(members[name])))
    else:
        file = io.BytesIO()
        np.save(file, change(np.load(io.BytesIO(members[name]))))
        members[name] = file.getvalue()
    changed = path.with_name("changed")
    with zipfile.ZipFile(changed, "w") as archive:
        for member, data in members.items():
            archive.writestr(member, data)
    return changed


def always(game, action):
    """Plays that action where it is legal, and else action 1, as in poker a call."""

    class Always(Policy):
        def action_probabilities(self, state, player_id=None):
            return {action if action in state.legal_actions() else 1: 1.0}

    return Always(game, list(range(game.num_players())))


class SeenCoinsState(CoinsState):
    def information_state_tensor(self, player):
        return [self.get_game().size * (player + 1), 0.0]


class SeenCoins(Coins):
    """With tensors of any size, and no observer."""

    size = 1.0

    def new_initial_state(self):
        return SeenCoinsState(self)


def weights(solver):
    """All that a network's solver has learned, as bytes."""
    arrays = stored_run.arrays_of(solver._learner)
    return {name: each.tobytes() for name, each in arrays.items()}
