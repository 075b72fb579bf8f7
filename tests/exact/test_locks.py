"""Decisions that are fixed."""

import pyspiel
import pytest
from games import BLUFF, EXACT, HEADER, always, table_of
from open_spiel.python.algorithms import best_response, expected_game_score

import open_spiel_localomd as osl
from open_spiel_localomd import ExactLocalOMDSolver


def values(solver):
    policies = [solver.average_policy()] * 2
    return expected_game_score.policy_value(solver.game.new_initial_state(), policies)


@pytest.mark.parametrize(
    "fixed",
    [{"1b": {0: 1.0}}, {(1, "1b"): {"Pass": 1, "Bet": 0}}, {"1b": {"0": 1}}],
)
def test_folding_the_queen_gives_the_first_player_a_ninth(kuhn, fixed):
    solver = ExactLocalOMDSolver(kuhn, fixed=fixed)
    assert solver.run_until(nash_conv=1e-12, iterations=3000)
    assert values(solver)[0] == pytest.approx(1 / 9)
    assert solver.average_policy().action_probabilities("1b") == {0: 1, 1: 0}
    assert osl.nash_conv(kuhn, solver.average_policy()) > 0.1


@pytest.mark.parametrize("name", ["exact_localomd", "exact_cfr_plus"])
def test_against_a_fixed_player_the_other_learns_a_best_response(name, leduc):
    caller = always(leduc, 1)
    solver = EXACT[name](leduc, fixed={1: caller})
    assert solver.run_until(nash_conv=1e-5, iterations=5000)
    best = best_response.BestResponsePolicy(leduc, 0, caller)
    best_value = best.value(leduc.new_initial_state())
    assert values(solver)[0] == pytest.approx(best_value, abs=1e-5)


def test_one_decision_overrides_its_players_policy(kuhn):
    uniform = pyspiel.UniformRandomPolicy(kuhn)
    solver = ExactLocalOMDSolver(kuhn, fixed={"2b": {1: 1}, 0: uniform, 1: uniform})
    solver.run(5)
    table = table_of(solver.average_policy())
    assert table.pop((1, "2b")) == {0: 0, 1: 1}
    assert all(each == {0: 0.5, 1: 0.5} for each in table.values())
    assert solver.nash_conv() == 0


def test_a_files_own_names_are_keys(tmp_path):
    (tmp_path / "bluff.efg").write_text(HEADER + BLUFF)
    game = osl.load_game(tmp_path / "bluff.efg")
    solver = ExactLocalOMDSolver(game, fixed={"facing": {"fold": 1}})
    solver.run(100)
    assert values(solver)[0] == pytest.approx(1)
    assert solver.average_policy().action_probabilities("low")[0] == pytest.approx(1)


@pytest.mark.parametrize(
    ("fixed", "message"),
    [
        ({"1bb": {0: 1}}, "no information set '1bb'.*'1b'"),
        ({(0, "1b"): {0: 1}}, "Player 0 has no.*'1pb'"),
        ({"1b": {"Pas": 1}}, "no legal action 'Pas'.*'Pass'"),
        ({"1b": {2: 1}}, "no legal action 2.*0 'Pass', 1 'Bet'"),
        ({"1b": {0: 0.5}}, "sum to 0.5"),
        ({"1b": {0: 0.5, "Pass": 0.5}}, "twice"),
        ({"1b": {0: 1}, (1, "1b"): {0: 1}}, "both"),
        ({"1b": {0: 2, 1: -1}}, "from 0 to 1"),
        ({2: None}, "at most 1"),
    ],
)
def test_a_bad_lock_is_named(kuhn, fixed, message):
    with pytest.raises(ValueError, match=message):
        ExactLocalOMDSolver(kuhn, fixed=fixed)
