"""Decisions that are fixed."""

import re
from pathlib import Path
from unittest import mock

import pyspiel
import pytest
from games import BLUFF, EXACT, HEADER, always, table_of
from open_spiel.python.algorithms import best_response, expected_game_score

import open_spiel_localomd as osl
from open_spiel_localomd import ExactLocalOMDSolver
from open_spiel_localomd._game.flat import witnesses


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


def test_the_command_and_its_report_say_which_nash_conv_is_which(kuhn, command):
    solver = ExactLocalOMDSolver(kuhn, fixed={"1b": {"Bet": 1}})
    solver.run(500)
    solver.save("run")
    out = command("--checkpoint=run", "--iterations=600", "--report=run.html")[1]
    assert "1 of them locked" in out
    assert float(re.findall(r"NashConv (\S+) over the free decisions", out)[-1]) < 1e-9
    assert "NashConv 0.166667 if best responses may change the locked" in out
    page = Path("run.html").read_text("utf-8")
    assert re.search(r"(?s)<b>0.167</b>.*1 locked decision.*free decisions", page)


def test_names_of_many_actions_cost_one_pass_over_the_tree(leduc, monkeypatch):
    keys = osl.SequenceForm(leduc).infosets[0].strings
    passes = mock.Mock(wraps=witnesses.parents)
    monkeypatch.setattr(witnesses, "parents", passes)
    solver = ExactLocalOMDSolver(leduc, fixed={key: {"Call": 1} for key in keys[::-1]})
    assert passes.call_count == 1
    assert all(solver.average_policy()(key)[1] == 1 for key in keys)


def test_few_states_of_a_line_are_held_at_once(leduc, monkeypatch):
    """The others are played again, so this checks that they are the right ones."""
    start = osl.balanced_policy(leduc)
    monkeypatch.setattr(witnesses, "_MOST_KEPT", 2)
    solver = ExactLocalOMDSolver(leduc, fixed={0: start, 1: start.to_pyspiel()})
    assert table_of(solver.average_policy()) == table_of(start)
