"""The growing solver, against the exact one, OpenSpiel's tools and known values."""

import copy
import os
import signal
from pathlib import Path

import pyspiel
import pytest
from games import (
    BLUFF,
    CONSTANT_SUM,
    FORGETFUL,
    IMPOSSIBLE,
    Coins,
    Shuffled,
    assert_valid_along_playouts,
    decisions,
    efg,
    load,
    rewrite,
)
from open_spiel.python.algorithms import best_response

import open_spiel_localomd as osl
from open_spiel_localomd import GrowingLocalOMDSolver, compare
from open_spiel_localomd._solvers import growing

FIXTURES = Path(__file__).parents[1] / "fixtures" / "growing"
GOOFSPIEL = "goofspiel(num_cards=4,imp_info=True,points_order=descending)"
SMALL = {
    "kuhn": lambda: load("kuhn_poker"),
    "leduc": lambda: load("leduc_poker"),
    "goofspiel": lambda: load(GOOFSPIEL),
    "dice": lambda: load("liars_dice(dice_sides=3)"),
    "bluff": lambda: efg(BLUFF),
    "constant sum": lambda: efg(CONSTANT_SUM),
    "impossible outcome": lambda: efg(IMPOSSIBLE),
    "Python": lambda: Coins(shift=5),
}
# A must repeat its first move, which its string forgets, while B guesses that move.
REPEAT = """
p "" 1 1 "" { "l" "r" } 0
 p "" 1 2 "" { "l" "r" } 0
  p "" 2 1 "" { "l" "r" } 0
   t "" 1 "" { -1, 1 }
   t "" 2 "" { 1, -1 }
  t "" 3 "" { -2, 2 }
 p "" 1 2 "" { "l" "r" } 0
  t "" 3 "" { -2, 2 }
  p "" 2 1 "" { "l" "r" } 0
   t "" 2 "" { 1, -1 }
   t "" 1 "" { -1, 1 }
"""


def solved(game, **keywords):
    solver = GrowingLocalOMDSolver(game, **keywords)
    assert solver.run_until(nash_conv=1e-9, iterations=200)
    return solver


def answers(policy, game):
    return [policy.action_probabilities(state) for state, _ in decisions(game)]


@pytest.mark.parametrize("make", SMALL.values(), ids=SMALL)
def test_its_bounds_close_in_on_the_exact_solvers_value(make):
    game = make()
    exact = osl.ExactLocalOMDSolver(game)
    exact.run_until(nash_conv=1e-11)
    value = osl.evaluate(game, exact.average_policy()).values[0]
    solver = GrowingLocalOMDSolver(game)
    before = game.min_utility(), game.max_utility()
    assert solver.value_bounds() == before
    while solver.nash_conv() > 1e-9 or not solver.iterations:
        solver.iteration()
        low, high = solver.value_bounds()
        assert before[0] - 1e-12 <= low <= value + 1e-10
        assert value - 1e-10 <= high <= before[1] + 1e-12
        walked = osl.nash_conv(game, solver.average_policy())
        assert walked == pytest.approx(solver.nash_conv(), abs=1e-11)
        assert solver.iterations < 100
        before = low, high


def test_each_bound_is_what_open_spiels_best_response_gets(leduc):
    solver = GrowingLocalOMDSolver(leduc)
    solver.run(4)
    root, policy = leduc.new_initial_state(), solver.average_policy()
    high, minus_low = (
        best_response.BestResponsePolicy(leduc, p, policy).value(root) for p in range(2)
    )
    assert solver.value_bounds() == pytest.approx((-minus_low, high))


def test_it_solves_a_game_past_max_nodes_whose_responses_are_thin():
    game = load("tic_tac_toe")
    solver = solved(game, max_nodes=1000)
    assert solver.value_bounds() == pytest.approx((0, 0), abs=1e-9)
    assert_valid_along_playouts(solver.average_policy())


def test_loose_declared_bounds_cost_only_their_rounding():
    solver = solved(Coins(bounds=(-1e6, 1e6)))
    assert solver.value_bounds() == pytest.approx((0.2, 0.2), abs=2e-9)


@pytest.mark.filterwarnings("ignore:The game has imperfect recall")
@pytest.mark.parametrize("body", [REPEAT, FORGETFUL], ids=["repeat", "forgetful"])
def test_a_saved_policy_remembers_what_the_strings_forget(body, tmp_path):
    game = efg(body)
    solved(game).average_policy().save(tmp_path / "p.json")
    policy = osl.load_policy(tmp_path / "p.json", game)
    assert osl.nash_conv(game, policy) < 1e-9
    found = osl.evaluate(game, policy)
    for state, _ in decisions(game):
        assert found.at(state).probabilities == policy.action_probabilities(state)


@pytest.mark.filterwarnings("ignore:The game has imperfect recall")
def test_a_policy_that_remembers_does_so_in_play_and_under_attack():
    game = efg(REPEAT)
    policy = copy.deepcopy(solved(game).average_policy())
    assert osl.head_to_head(game, policy, episodes=2000).seats[0].mean > -0.1
    assert osl.exploit(game, policy, episodes=20_000).mean < 0.1


def test_a_policy_that_remembers_is_not_exported_by_string():
    with pytest.raises(ValueError, match="remembers moves"):
        solved(efg(REPEAT)).tabular_average_policy()


def test_the_drivers_and_a_checkpoint_all_give_one_run(leduc, tmp_path):
    first, second = (GrowingLocalOMDSolver(leduc, driver=d) for d in ("auto", "python"))
    first.run(7)
    second.run(3)
    second.save(tmp_path / "run")
    second = osl.load(tmp_path / "run")
    second.run(4)
    assert first.value_bounds() == second.value_bounds()
    assert answers(first.average_policy(), leduc) == answers(
        second.average_policy(), leduc
    )


@pytest.mark.parametrize(
    "name", ["set/only", "set/choice", "action/prob", "best/0/sets", "learned/rows"]
)
def test_a_damaged_checkpoint_is_refused(kuhn, tmp_path, name):
    solved(kuhn).save(tmp_path / "run")
    with pytest.raises(ValueError, match="impossible values"):
        osl.load(rewrite(tmp_path / "run", f"{name}.npy", lambda array: array + 100))


@pytest.mark.filterwarnings("ignore:The game has imperfect recall")
def test_the_stored_files_still_open():
    solver = osl.load(FIXTURES / "kuhn.ckpt")
    assert solver.iterations == 3
    conv = osl.nash_conv(solver.game, solver.average_policy())
    assert solver.nash_conv() == pytest.approx(conv)
    assert solver.run_until(nash_conv=1e-9, iterations=50)
    game = efg(REPEAT)
    assert osl.nash_conv(game, osl.load_policy(FIXTURES / "recall.json", game)) < 1e-9


def test_at_the_memory_limit_it_keeps_its_best_and_can_go_on(leduc):
    solver = GrowingLocalOMDSolver(leduc)
    solver.run(2)
    solver.memory_limit = solver.memory
    with pytest.raises(osl.MemoryLimitError, match="raise memory_limit"):
        solver.run(30)
    assert solver.memory <= solver.memory_limit
    kept = copy.copy(solver)
    assert osl.nash_conv(leduc, kept.average_policy()) == pytest.approx(
        solver.nash_conv()
    )
    solver.memory_limit *= 100
    assert solver.run_until(nash_conv=1e-9, iterations=100)


def test_ctrl_c_ends_a_round_at_once_and_loses_nothing(leduc):
    solver = GrowingLocalOMDSolver(leduc)
    solver.run(2)
    bounds = solver.value_bounds()
    solver._explorer.stride = 10
    solver._explorer._used["pause"] = 0
    solver._explorer.is_stopped = lambda: os.kill(os.getpid(), signal.SIGINT)
    with pytest.raises(KeyboardInterrupt):
        solver.run(5)
    assert (solver.iterations, solver.value_bounds()) == (2, bounds)
    assert solver.run_until(nash_conv=1e-9, iterations=100)


def test_a_time_limit_ends_a_search_that_has_no_end():
    solver = GrowingLocalOMDSolver(load("chess"))
    solver._explorer.stride = 10_000
    assert not solver.run_until(nash_conv=1e-3, seconds=0.3)
    assert solver.value_bounds() == (-1, 1)


def test_a_run_with_no_headway_says_so(monkeypatch):
    monkeypatch.setattr(growing, "_STALLED_SECONDS", 0.0)
    ships = "board_width=3,board_height=3,ship_sizes=[2],ship_values=[1],num_shots=4"
    with pytest.warns(UserWarning, match="no headway.*LocalOMDSolver"):
        GrowingLocalOMDSolver(load(f"battleship({ships})")).run(3)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: load("kuhn_poker(players=3)"), "has 3 players"),
        (lambda: load("sheriff"), "no constant sum"),
        (Shuffled, "own random numbers"),
        (lambda: Coins(bounds=(-1, 1)), "pays -2, outside the range"),
    ],
)
def test_a_game_that_it_cannot_bound_is_refused(make, cause):
    with pytest.raises(ValueError, match=cause):
        GrowingLocalOMDSolver(make())


def test_a_payoff_out_of_range_that_is_met_late_leaves_no_bound(kuhn):
    solver = GrowingLocalOMDSolver(kuhn)
    solver._explorer.rules = solver._explorer.rules._replace(greatest=1.0)
    for ask in lambda: solver.run(20), solver.value_bounds:
        with pytest.raises(ValueError, match="bounds would be false"):
            ask()


def test_the_exact_solvers_refusal_names_it(leduc):
    with pytest.raises(ValueError, match="GrowingLocalOMDSolver"):
        osl.ExactLocalOMDSolver(leduc, max_nodes=100)


def test_the_command_shows_the_bounds_and_reports_on_a_huge_game(command, tmp_path):
    flags = "--solver=growing_localomd", "--game=leduc_poker", "--max_nodes=100"
    status, out, _ = command(*flags, "--target_nash_conv=1e-9", "--report=r.html")
    assert status == 0
    assert "value from -0.08560642" in out
    assert "the part that the policy reaches" in (tmp_path / "r.html").read_text()


def test_a_comparison_has_its_exact_nash_conv_on_a_huge_game(kuhn, tmp_path):
    limits = {"max_nodes": 20, "exploit_episodes": 200, "match_episodes": 10}
    results = compare.run(
        [kuhn],
        ["growing_localomd"],
        episodes=100_000,
        workers=1,
        output_dir=tmp_path,
        **limits,
    )
    last = [point for point in results.points if point.solver != "uniform"][-1]
    assert last.exact
    assert last.nash_conv < 1e-9


def test_its_bar_shows_the_bounds(kuhn, capsys):
    GrowingLocalOMDSolver(kuhn).run_until(nash_conv=1e-12, progress=True)
    assert "value from -0.0555555556 to -0.0555555556" in capsys.readouterr().err


def test_a_converted_game_answers_for_the_simultaneous_one():
    game = pyspiel.load_game("matrix_rps")
    policy = solved(pyspiel.convert_to_turn_based(game)).average_policy()
    answer = policy.action_probabilities(game.new_initial_state(), 1)
    assert answer == pytest.approx(dict.fromkeys(range(3), 1 / 3))
