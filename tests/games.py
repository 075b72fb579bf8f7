"""Small games written for the tests, and helpers that walk any game."""

import random

import pyspiel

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
    return state.current_player(), state.information_state_string()


def table_of(policy, game=None):
    """{(player, information state): {action: probability}} of any policy."""
    states = {key_of(state): state for state, _ in decisions(game or policy.game)}
    return {key: policy.action_probabilities(state) for key, state in states.items()}


def largest_gap(first, second):
    assert first.keys() == second.keys()
    return max(abs(p - second[key][a]) for key in first for a, p in first[key].items())


def learned(solver):
    """All that a solver has learned, as bytes."""
    table = solver._training.table
    columns = [table.column(per, name) for per, name, *_ in table.columns]
    arrays = [*columns, *solver._training.engine.node_arrays.values()]
    return solver.episodes, [array.tobytes() for array in arrays]


def assert_valid_along_playouts(policy, playouts=3, steps=400):
    """Follows the policy, which must be a distribution over the legal actions."""
    rng = random.Random(0)
    for _ in range(playouts):
        state = policy.game.new_initial_state()
        while not state.is_terminal() and len(state.history()) < steps:
            if state.is_chance_node():
                odds = dict(state.chance_outcomes())
            else:
                odds = policy.action_probabilities(state)
                assert list(odds) == state.legal_actions()
                assert min(odds.values()) >= 0
                assert abs(sum(odds.values()) - 1) < 1e-9
            state.apply_action(rng.choices(list(odds), list(odds.values()))[0])
