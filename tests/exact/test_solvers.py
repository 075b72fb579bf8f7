"""The exact solvers against OpenSpiel's CFR, linear programmes and known values."""

import copy
import json
import statistics
from pathlib import Path

import numpy as np
import pyspiel
import pytest
from games import (
    BLUFF,
    CONSTANT_SUM,
    EXACT,
    FORGETFUL,
    IMPOSSIBLE,
    Coins,
    Shuffled,
    efg,
    largest_gap,
    load,
    rewrite,
    table_of,
)
from open_spiel.python.algorithms import (
    cfr,
    discounted_cfr,
    expected_game_score,
    exploitability,
)
from open_spiel.python.policy import FirstActionPolicy
from scipy.optimize import linprog

import open_spiel_localomd as osl
from open_spiel_localomd import ExactCFRSolver, ExactLocalOMDSolver
from open_spiel_localomd._exact import layout
from open_spiel_localomd._runtime import team

FIXTURES = Path(__file__).parents[1] / "fixtures" / "exact_v2"
DICE = "liars_dice(dice_sides=3)"


def value_of(policy):
    root = policy.game.new_initial_state()
    return expected_game_score.policy_value(root, [policy] * 2)[0]


def solved(game, **keywords):
    solver = ExactLocalOMDSolver(game, **keywords)
    assert solver.run_until(nash_conv=1e-11, iterations=20_000)
    return solver


@pytest.mark.parametrize(
    "name", ["leduc_poker", DICE, "goofspiel(num_cards=4,imp_info=True)"]
)
def test_it_reaches_eleven_digits_by_open_spiels_measure(name):
    game = load(name)
    solver = solved(game)
    theirs = pyspiel.nash_conv(game, solver.tabular_average_policy())
    assert theirs == pytest.approx(solver.nash_conv(), abs=1e-13)


@pytest.mark.parametrize(
    ("make", "value"),
    [
        (lambda: load("kuhn_poker"), -1 / 18),
        (lambda: efg(CONSTANT_SUM), 5.5),
        (lambda: efg(IMPOSSIBLE), 3),
        (Coins, 0.2),
    ],
)
def test_it_finds_known_values(make, value):
    assert value_of(solved(make()).average_policy()) == pytest.approx(value, abs=1e-10)


@pytest.mark.parametrize("seed", range(4))
def test_a_random_matrix_has_the_linear_programmes_value(seed):
    rows, columns = 3 + 4 * seed, 14 - 3 * seed
    matrix = np.random.default_rng(seed).normal(size=(rows, columns))
    best = linprog(
        [0] * rows + [-1],
        np.column_stack([-matrix.T, np.ones(columns)]),
        np.zeros(columns),
        [[1] * rows + [0]],
        [1],
        [(0, None)] * rows + [(None, None)],
    )
    game = pyspiel.convert_to_turn_based(pyspiel.create_matrix_game(matrix, -matrix))
    assert value_of(solved(game).average_policy()) == pytest.approx(-best.fun)


@pytest.mark.parametrize(("scale", "shift"), [(1e-150, 0), (1e150, 0), (1, 1e9)])
def test_the_payoffs_units_do_not_matter(scale, shift):
    solver = ExactLocalOMDSolver(Coins(scale, shift))
    solver.run(400)
    heads = solver.average_policy().action_probabilities("seat 0")[0]
    assert heads == pytest.approx(0.4, abs=1e-9)


@pytest.mark.parametrize("name", ["kuhn_poker", "kuhn_poker(players=3)"])
@pytest.mark.parametrize(
    ("variant", "make"),
    [
        ("cfr", cfr.CFRSolver),
        ("cfr_plus", cfr.CFRPlusSolver),
        ("dcfr", discounted_cfr.DCFRSolver),
    ],
)
@pytest.mark.filterwarnings("ignore:.*players")
def test_a_variants_iterates_are_open_spiels(name, variant, make):
    game = load(name)
    ours, theirs = ExactCFRSolver(game, variant), make(game)
    for _ in range(8):
        ours.evaluate_and_update_policy()
        theirs.evaluate_and_update_policy()
    for which in "current_policy", "average_policy":
        tables = (table_of(getattr(each, which)(), game) for each in (ours, theirs))
        assert largest_gap(*tables) < 1e-9


@pytest.mark.parametrize(
    ("variant", "alpha", "prediction", "power"),
    [("pcfr_plus", 0, 1, 2), ("sapcfr_plus", 0, 1 / 3, 2), ("pdcfr_plus", 2.3, 1, 5)],
)
def test_a_predictive_variant_is_its_formula(variant, alpha, prediction, power):
    matrix = np.random.default_rng(0).normal(size=(4, 4))
    game = pyspiel.convert_to_turn_based(pyspiel.create_matrix_game(matrix, -matrix))
    now, regrets, totals = np.full((2, 4), 0.25), np.zeros((2, 4)), np.zeros((2, 4))
    for t in range(1, 21):
        for p, payoffs in enumerate([matrix, -matrix.T]):
            totals[p] += t**power * now[p]
            latest = payoffs @ now[1 - p] - now[p] @ payoffs @ now[1 - p]
            kept = t**alpha / (t**alpha + 1) if alpha else 1
            regrets[p] = kept * np.maximum(regrets[p] + latest, 0)
            hoped = np.maximum(regrets[p] + prediction * latest, 0)
            now[p] = hoped / hoped.sum()
    solver = ExactCFRSolver(game, variant=variant)
    solver.run(20)
    found = osl.SequenceForm(game).strategies(solver.average_policy())
    assert np.array(found)[:, 1:] == pytest.approx(totals / totals.sum(1)[:, None])


def test_more_players_train_with_a_warning_and_a_true_nash_conv():
    game = load("kuhn_poker(players=3)")
    with pytest.warns(UserWarning, match="two-player"):
        solver = ExactLocalOMDSolver(game)
    solver.run(300)
    theirs = exploitability.nash_conv(game, solver.average_policy())
    assert solver.nash_conv() == pytest.approx(theirs, abs=1e-12)
    assert theirs < 0.01


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: load("phantom_ttt"), "max_nodes"),
        (Shuffled, "samples its chance"),
        (lambda: efg(FORGETFUL), "imperfect recall"),
    ],
)
def test_a_game_that_it_cannot_take_names_the_sampler(make, cause):
    with pytest.raises(ValueError, match=f"{cause}.*use LocalOMDSolver"):
        ExactLocalOMDSolver(make())


@pytest.mark.parametrize("name", ["exact_localomd", "exact_dcfr"])
def test_threads_give_the_same_bits(name, leduc, monkeypatch):
    monkeypatch.setattr(layout, "_LEAST_SHARE", 100)
    monkeypatch.setattr(team, "usable_threads", lambda wanted: wanted)
    tables = []
    for threads in 1, 3:
        solver = EXACT[name](leduc, threads=threads)
        assert solver._learner.game.layout.parts.shape == (2, 1 + threads)
        solver.run(50)
        tables.append(solver.average_policy()._fixed().rows.tobytes())
    assert tables[0] == tables[1]


@pytest.mark.parametrize("name", ["exact_localomd", "exact_cfr_plus", "exact_dcfr"])
def test_a_warm_start_never_loses_ground_and_beats_a_cold_one(name, leduc):
    start = ExactCFRSolver(leduc, "dcfr")
    start.run(200)
    warm = EXACT[name](leduc, initial_policy=start.tabular_average_policy())
    cold = EXACT[name](leduc)
    for _ in range(10):
        assert warm.nash_conv() <= start.nash_conv() + 1e-12
        warm.run(30)
    cold.run(300)
    assert warm.nash_conv() < min(cold.nash_conv(), 0.9 * start.nash_conv())


def test_after_a_lock_a_warm_start_is_no_slower_than_a_cold_one(leduc):
    first = solved(leduc)
    ratios = []
    for string in first.form.infosets[0].strings[:200:25]:
        lock = {string: {"Call": 1}}
        ends = []
        for start in first.average_policy(), None:
            solver = ExactLocalOMDSolver(first.form, fixed=lock, initial_policy=start)
            solver.run(1000)
            ends.append(max(solver.nash_conv(), 1e-10))
        ratios.append(ends[0] / ends[1])
    assert statistics.geometric_mean(ratios) < 2


def test_a_warm_start_may_have_zeros(kuhn):
    passing = FirstActionPolicy(kuhn)
    policy = solved(kuhn, initial_policy=passing).average_policy()
    assert value_of(policy) == pytest.approx(-1 / 18)


def test_the_memory_limit_refuses_a_tree_or_stops_a_run_whole(leduc):
    with pytest.raises(osl.MemoryLimitError, match="memory_limit"):
        ExactLocalOMDSolver(load("liars_dice(dice_sides=5)"), memory_limit=2 * 10**6)
    solver = ExactLocalOMDSolver(leduc)
    solver.run(5)
    solver.memory_limit = 1000
    with pytest.raises(osl.MemoryLimitError, match="raise memory_limit"):
        solver.run(5)
    assert solver.iterations == 5


@pytest.mark.parametrize("name", ["exact_localomd", "exact_pcfr_plus"])
@pytest.mark.parametrize("rounds", [0, 33])
def test_a_warm_and_locked_run_resumes_bit_for_bit(name, rounds, tmp_path):
    game = efg(BLUFF)
    fixed = {"0-0-1-high": {"bet": 0.7, "check": 0.3}}
    solver = EXACT[name](game, initial_policy=osl.balanced_policy(game), fixed=fixed)
    solver.run(rounds)
    solver.save(tmp_path / "run")
    runs = solver, osl.load(tmp_path / "run", game), copy.deepcopy(solver)
    for each in runs:
        each.run(50)
        assert table_of(each.average_policy()) == table_of(solver.average_policy())
        assert table_of(each.current_policy()) == table_of(solver.current_policy())


@pytest.mark.parametrize("member", ["strategy", "best", "squares", "total"])
def test_a_checkpoint_with_impossible_numbers_is_refused(member, kuhn, tmp_path):
    solver = ExactLocalOMDSolver(kuhn)
    solver.run(10)
    solver.save(tmp_path / "run")
    changed = rewrite(tmp_path / "run", f"action/{member}.npy", lambda a: -a - 1)
    with pytest.raises(ValueError, match="impossible values"):
        osl.load(changed)


@pytest.mark.parametrize("name", ["exact_localomd", "exact_dcfr"])
def test_a_released_checkpoint_has_its_policy_and_trains_on(name):
    solver = osl.load(FIXTURES / f"{name}.ckpt")
    expected = json.loads((FIXTURES / "expected.json").read_text())[name]
    assert solver.iterations == 30
    for key, bet in expected.items():
        assert solver.average_policy().action_probabilities(key)[1] == pytest.approx(
            bet
        )
    before = solver.nash_conv()
    solver.run(300)
    assert solver.nash_conv() < before / 2


def test_the_command_solves_resumes_and_tells_a_sampler_of_it(command):
    flags = "--game=kuhn_poker", "--solver=exact_dcfr", "--checkpoint=run"
    status, out, err = command(*flags, "--iterations=20", hints=True)
    assert (status, "episodes" in out, "exact_localomd" in str(err)) == (
        0,
        False,
        False,
    )
    assert command(*flags, "--target_nash_conv=1e-4")[0] == 0
    assert osl.load("run").nash_conv() <= 1e-4
    assert "contradicts" in command("--solver=exact_cfr", "--checkpoint=run")[2][0]
    assert "not apply" in command("--solver=exact_dcfr", "--variant=cfr")[2][0]
    said = command("--iterations=1", hints=True)[2]
    assert sum("--solver=exact_localomd" in line for line in said) == 1


def test_its_current_policy_is_there_for_the_compiled_tools_too(kuhn):
    solver = ExactCFRSolver(kuhn)
    solver.run(3)
    found = pyspiel.nash_conv(kuhn, solver.tabular_current_policy())
    assert found == pytest.approx(osl.nash_conv(kuhn, solver.current_policy()))


@pytest.mark.parametrize(
    ("name", "size"),
    [("leduc_poker", r"(9|10),\d+ hist"), ("chess", "over a trillion")],
)
def test_a_refusal_gives_the_games_size(name, size):
    with pytest.raises(ValueError, match=size):
        ExactLocalOMDSolver(load(name), max_nodes=1000)


def test_a_target_below_rounding_ends_the_run(leduc, command):
    with pytest.warns(UserWarning, match="rounding error.*out of reach"):
        assert not ExactLocalOMDSolver(leduc).run_until(nash_conv=1e-300)
    flags = "--game=leduc_poker", "--solver=exact_localomd", "--target_nash_conv=1e-300"
    assert "out of reach" in command(*flags)[2][-1]


def test_a_target_that_its_pace_rules_out_gets_one_warning(kuhn):
    solver = ExactCFRSolver(kuhn)
    with pytest.warns(UserWarning, match="will not reach the target") as said:
        solver.run_until(nash_conv=1e-30, callback=lambda: solver.iterations > 50_000)
    assert (len(said), solver.iterations > 50_000) == (1, True)
