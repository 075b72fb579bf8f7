"""Whatever OpenSpiel's Python MCCFR trains on, we train on, save and score."""

import threading
from unittest import mock

import numpy as np
import pyspiel
import pytest
import toys
from game_types import Chance, game_type
from open_spiel.python.algorithms import exploitability, outcome_sampling_mccfr
from open_spiel.python.policy import UniformRandomPolicy
from toys import Pennies, Toy, dealt, heads

import open_spiel_localomd as osl
from open_spiel_localomd._game.flat import tree


def trained(game, **keywords):
    solver = osl.LocalOMDSolver(game, seed=0, **keywords)
    solver.run(8000)
    return solver


@pytest.mark.parametrize("change", ["attribute", "constant"])
def test_each_solver_and_measure_sees_the_game_as_it_is_now(
    change, monkeypatch, tmp_path
):
    game = Toy()
    first = trained(game)
    first.save(tmp_path / "before")
    if change == "attribute":
        game.prize = 9
    else:
        monkeypatch.setitem(toys.RULES, "bonus", 8)
    policy = first.average_policy()
    truth = exploitability.nash_conv(game, policy)
    assert truth > 3
    assert osl.nash_conv(game, policy) == pytest.approx(truth)
    assert heads(trained(game).average_policy()) == pytest.approx(1 / 6, abs=0.02)
    policy.save(tmp_path / "policy")  # It is still of the game as that was.
    for load, name in (osl.load, "before"), (osl.load_policy, "policy"):
        with pytest.raises(ValueError, match="different game"):
            load(tmp_path / name, game)


class KeepsGame(Pennies):
    def __init__(self, game):
        super().__init__(game)
        self.rules = game

    def prize(self):
        return self.rules.prize


class CannotBeCopied(Pennies):
    def __init__(self, game):
        super().__init__(game)
        self.lock = threading.Lock()


class OwnMethods(Pennies):
    def __init__(self, game):
        super().__init__(game)
        self.played = []

    def moves(self):
        return self.played

    def apply_action(self, action):
        self.played.append(action)

    def legal_actions(self):
        return np.arange(2)


class TupleKeys(Pennies):
    def information_state_string(self, player):
        # A dict takes 1 and 1.0 for one key, so the first move stays hidden.
        return "seat", float(player) if self.moves() == [1] else player


@pytest.mark.parametrize("engine", ["tree", "online"])
@pytest.mark.parametrize("state", [KeepsGame, CannotBeCopied, OwnMethods, TupleKeys])
def test_a_states_habits_do_not_matter(state, engine, tmp_path):
    game = Toy(state, prize=5)
    outcome_sampling_mccfr.OutcomeSamplingSolver(game).iteration()
    solver = trained(game, engine=engine)
    assert heads(solver.average_policy()) == pytest.approx(0.25, abs=0.03)
    solver.save(tmp_path / "run")
    policy = osl.load(tmp_path / "run", game).average_policy()
    assert osl.nash_conv(game, policy) == pytest.approx(solver.nash_conv())
    assert solver.nash_conv() < 0.15
    match = osl.head_to_head(game, policy, policy, episodes=500).seats[0]
    assert abs(match.mean - 0.5) < 2 * match.margin
    policy.save_csv(tmp_path / "policy.csv")
    assert (tmp_path / "policy.csv").read_text().count("\n") == 5


def test_what_cannot_be_played_is_named():
    class ListKeys(Pennies):
        def information_state_string(self, player):
            return [player]

    class Forwarding:
        def __getattr__(self, name):
            return getattr(Toy(), name)

    with pytest.raises(TypeError, match=r"information_state_string\(\) gave a list"):
        trained(Toy(ListKeys))
    with pytest.raises(TypeError, match="abstraction="):
        trained(Forwarding())


@pytest.mark.parametrize("engine", ["tree", "online"])
@pytest.mark.parametrize(
    ("deal", "words"),
    [([(0, 0.1), (1, 0.2)], "sum to 0.3"), ([(0, 1.5), (1, -0.5)], "probability -0.5")],
)
def test_chance_must_be_a_distribution(deal, words, engine):
    with pytest.raises(ValueError, match=rf"moves \[\] has .*{words}"):
        trained(dealt(deal), engine=engine)


@pytest.mark.filterwarnings("error")
def test_an_outcome_may_be_listed_twice():
    game = dealt([(0, 0.25), (2, 0.5), (0, 0.25)])
    assert heads(trained(game).average_policy()) == pytest.approx(0.4, abs=0.02)


def test_a_simultaneous_game_needs_no_str():
    class State(pyspiel.State):
        def current_player(self):
            return -4 if self.history() else -2

        def is_terminal(self):
            return bool(self.history())

        def _legal_actions(self, player):
            return [0, 1]

        def _apply_actions(self, actions):
            pass

        def returns(self):
            first, second = self.history()
            value = [[3, -1], [-1, 1]][first][second]
            return [value, -value]

    class Observer:
        tensor, dict = None, {}

        def set_from(self, state, player):
            pass

        def string_from(self, state, player):
            return str(player)

    class Game(pyspiel.Game):
        def new_initial_state(self):
            return State(self)

        def make_py_observer(self, kind=None, params=None):
            return Observer()

    kind = game_type(
        "both", ["information_state_string"], Chance.DETERMINISTIC, together=True
    )
    game = Game(kind, pyspiel.GameInfo(2, 0, 2, -3.0, 3.0, 0.0, 1), {})
    policy = trained(pyspiel.convert_to_turn_based(game)).average_policy()
    found = policy.action_probabilities(game.new_initial_state(), 0)
    assert found[0] == pytest.approx(1 / 3, abs=0.02)
    assert osl.head_to_head(game, policy, UniformRandomPolicy(game)).overall.margin > 0


@pytest.mark.parametrize("measure", [osl.nash_conv, osl.evaluate])
def test_a_measure_walks_a_known_game_only_once_more(measure, monkeypatch):
    game = Toy()
    measure(game, UniformRandomPolicy(game))
    walks = mock.Mock(wraps=tree._walked)
    monkeypatch.setattr(tree, "_walked", walks)
    measure(game, UniformRandomPolicy(game))
    assert walks.call_count == 1
