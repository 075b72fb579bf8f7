"""What scripts written for OpenSpiel's own solvers do."""

import numpy as np
import pyspiel
import pytest
from games import Coins, CoinsState, load
from open_spiel.python.algorithms import evaluate_bots, expected_game_score

import open_spiel_localomd as osl
from open_spiel_localomd import LocalOMDSolver

ENGINES = pytest.mark.parametrize("engine", ["tree", "online"])


@ENGINES
def test_a_game_that_insists_on_the_player_works_everywhere(engine, tmp_path):
    game = Coins()  # Its states also name a player when they are terminal.
    solver = LocalOMDSolver(game, engine=engine, seed=0)
    solver.run(3000)
    policy = solver.average_policy()
    solver.save(tmp_path / "run")
    policy.save(tmp_path / "policy.json")
    policy.save_csv(tmp_path / "policy.csv")
    assert osl.load(tmp_path / "run", game).nash_conv() < 0.05
    assert osl.nash_conv(game, osl.load_policy(tmp_path / "policy.json", game)) < 0.05
    assert abs(osl.head_to_head(game, policy, policy).seats[0].mean - 0.2) < 0.15
    assert osl.exploit(game, policy, episodes=2000).mean < 0.4


@ENGINES
@pytest.mark.parametrize("error", [TypeError, AttributeError, RuntimeError, KeyError])
@pytest.mark.parametrize(
    "method", ["information_state_string", "returns", "_apply_action"]
)
def test_a_games_own_error_comes_through(engine, error, method, monkeypatch):
    def broken(*_):
        raise error("my own bug")

    monkeypatch.setattr(CoinsState, method, broken)
    with pytest.raises(error, match="my own bug"):
        LocalOMDSolver(Coins(), engine=engine).run(5)


@ENGINES
@pytest.mark.parametrize(
    ("method", "answer", "words"),
    [
        ("returns", [np.nan, 0], "not NaN or infinite"),
        ("returns", [1.0], "each player a number"),
        ("current_player", 7, "no such player"),
        ("_legal_actions", [], "no legal action"),
    ],
)
def test_an_impossible_answer_of_a_game_is_named(
    engine, method, answer, words, monkeypatch
):
    monkeypatch.setattr(CoinsState, method, lambda *_: answer)
    with pytest.raises(ValueError, match=words):
        LocalOMDSolver(Coins(), engine=engine).run(5)


@pytest.mark.parametrize("compiled", [False, True], ids=["python", "c++"])
def test_bots_play_legal_moves_and_earn_the_policys_value(kuhn, compiled):
    def play(game, policy, hands):
        bots, rng = [policy.bot(p, seed=p) for p in (0, 1)], np.random.RandomState(0)
        for hand in range(hands):
            state = game.new_initial_state()
            if compiled:
                yield pyspiel.evaluate_bots(state, bots, hand)[0], state
            else:
                yield evaluate_bots.evaluate_bots(state, bots, rng)[0], state

    game = load("tic_tac_toe")
    uniform = LocalOMDSolver(game, engine="online").average_policy()
    histories = [state.history() for _, state in play(game, uniform, 300)]
    assert min(map(min, histories)) == 0
    assert any(history[8:] == [0] for history in histories)  # Where `PolicyBot` fails.

    policy = osl.balanced_policy(kuhn)
    exact = expected_game_score.policy_value(kuhn.new_initial_state(), [policy] * 2)[0]
    returns = [value for value, _ in play(kuhn, policy, 6000)]
    assert np.mean(returns) == pytest.approx(exact, abs=0.06)
    with pytest.raises(ValueError, match="player must be one of"):
        policy.bot(2)


@pytest.mark.parametrize(
    "keywords", [{}, {"engine": "online"}, {"abstraction": "observation"}], ids=str
)
def test_a_policy_answers_about_a_state_or_its_string(leduc, keywords):
    solver = LocalOMDSolver(leduc, seed=0, **keywords)
    solver.run(3)
    policy, compiled = solver.average_policy(), solver.average_policy().to_pyspiel()
    for moves in ([0, 1], [2, 3, 2], [4, 5, 1, 2, 2]):
        state = leduc.new_initial_state()
        for move in moves:
            state.apply_action(move)
        expected = compiled.get_state_policy(state.information_state_string())
        for asked in state, state.information_state_string():
            assert policy.get_state_policy(asked) == expected
            assert policy.action_probabilities(asked) == compiled.action_probabilities(
                asked
            )
    with pytest.raises(KeyError, match="lists no information state 'nonsense'"):
        policy.get_state_policy("nonsense")


def test_a_string_that_two_players_share_is_named():
    game = load("phantom_ttt")
    solver = LocalOMDSolver(game, seed=0)
    solver.run(100)
    policy, second = solver.average_policy(), game.new_initial_state().child(0)
    with pytest.raises(ValueError, match=r"Several players.*player_id"):
        policy.get_state_policy(second.information_state_string())
    assert policy.action_probabilities(second.information_state_string(), 1) == policy(
        second
    )


def test_infostates_names_what_to_use(kuhn):
    solver = LocalOMDSolver(kuhn)
    with pytest.raises(AttributeError, match="information_sets"):
        len(solver._infostates)
    with pytest.raises(AttributeError, match=r"save\(path\)"):
        solver._infostates = {}


def test_the_c_solvers_tabular_policy_and_average_type(kuhn):
    solver = LocalOMDSolver(kuhn, seed=0)
    solver.run(100)
    table = solver.tabular_average_policy()
    assert len(table.policy_table()) == 12
    assert pyspiel.nash_conv(kuhn, table) == pytest.approx(solver.nash_conv())
    for make in LocalOMDSolver, osl.IXOMDSolver:
        with pytest.raises(TypeError, match=r"no avg_type.*weighted_average="):
            make(kuhn, avg_type=pyspiel.MCCFRAverageType.FULL)


def test_a_miss_by_string_does_not_size_up_the_game_again(monkeypatch):
    policy = LocalOMDSolver(load("phantom_ttt")).average_policy()
    monkeypatch.setattr("open_spiel_localomd._game.inspection.size.estimate", None)
    with pytest.raises(KeyError, match="lists no information state"):
        policy.action_probabilities("unseen")


@pytest.mark.parametrize(
    ("name", "words"), [("epsilon", "epsilon"), ("learning_rate", "cannot be changed")]
)
def test_assigning_a_keyword_is_an_error_and_not_ignored(kuhn, name, words):
    with pytest.raises((TypeError, AttributeError), match=words):
        setattr(LocalOMDSolver(kuhn), name, 0.3)


def test_the_other_arguments_of_open_spiels_solvers_work_or_name_the_remedy(kuhn):
    assert len({LocalOMDSolver(kuhn, seed=-1).settings["seed"] for _ in range(2)}) == 2
    with pytest.raises(TypeError, match="leave average_type out"):
        LocalOMDSolver(kuhn, average_type=1)
    with pytest.raises(TypeError, match=r"0\.6 by position"):
        LocalOMDSolver(kuhn, 0.6)
