"""`ExactSolver`, which compiles a user's step, and the example that uses it."""

import functools
import itertools
import runpy
from pathlib import Path

import numpy as np
import pytest
from games import BLUFF, CONSTANT_SUM, efg, largest_gap, table_of
from open_spiel.python.algorithms import cfr
from scipy import optimize, special

import open_spiel_localomd as osl
from open_spiel_localomd import ExactSolver, compare

MAGNETIC = Path(__file__).parents[2] / "python_examples" / "magnetic_descent_example.py"


def plus(strategy, utility, memory, t):
    value = (strategy * utility).sum()
    memory[0] = np.maximum(memory[0] + utility - value, 0)
    total = memory[0].sum()
    for a in range(len(strategy)):
        strategy[a] = memory[0, a] / total if total else 1 / len(strategy)
    return value


def test_cfr_plus_as_a_step_is_open_spiels_and_resumes(tmp_path):
    game = efg(BLUFF)
    ours, theirs = ExactSolver(game, plus), cfr.CFRPlusSolver(game)
    ours.run(10)
    ours.save(tmp_path / "run")
    with pytest.raises(ValueError, match="step="):
        osl.load(tmp_path / "run", game)
    ours = osl.load(tmp_path / "run", game, step=plus)
    ours.run(10)
    for _ in range(20):
        theirs.evaluate_and_update_policy()
    assert (
        largest_gap(*(table_of(s.average_policy(), game) for s in (ours, theirs)))
        < 1e-9
    )


def test_it_sees_game_units_locks_weights_and_the_step_as_it_is_now():
    def make(share):
        def step(strategy, utility, memory, t):
            memory[1, 0] += share
            strategy[0] = memory[1, 0] * utility[0] / 7
            strategy[1] = 1 - strategy[0]
            return 0

        return step

    for share in 0.1, 0.2:
        lock = {"1-1-1-": {"h": 1}}
        solver = ExactSolver(
            efg(CONSTANT_SUM),
            make(share),
            2,
            lambda t: float(t == 3),
            fixed=lock,
        )
        solver.run(4)
        assert solver.strategies()[0][1] == pytest.approx(2 * share)


def uncompilable(strategy, utility, memory, t):
    return open("file")


def no_distribution(strategy, utility, memory, t):
    strategy[0] += t == 5
    return 0.0


def out_of_bounds(strategy, utility, memory, t):
    memory[int(t == 5), 0] = 1
    return 0.0


def no_value(strategy, utility, memory, t):
    return np.nan if t == 5 else 0.0


def test_a_step_that_cannot_be_compiled_is_pointed_at(kuhn):
    with pytest.raises(
        TypeError, match=r"uncompilable \(.*test_user_step.py, line \d+"
    ):
        ExactSolver(kuhn, uncompilable)


@pytest.mark.parametrize(
    ("step", "words"),
    [
        (no_distribution, "no distribution"),
        (out_of_bounds, "IndexError"),
        (no_value, "NaN"),
    ],
)
def test_a_step_that_goes_wrong_is_pointed_at_and_nothing_is_lost(kuhn, step, words):
    solver = ExactSolver(kuhn, step)
    solver.run(4)
    with pytest.raises(
        ValueError, match=rf"test_user_step.*{words}.*iteration 5, at the inf"
    ):
        solver.run(3)
    assert solver.iterations == 4
    assert osl.nash_conv(kuhn, solver.current_policy()) == pytest.approx(11 / 12)


@pytest.mark.usefixtures("in_this_process")
def test_it_enters_a_comparison_as_an_exact_solver(tmp_path):
    solvers = [
        compare.Entrant("mine", functools.partial(ExactSolver, step=plus)),
        "exact_cfr_plus",
    ]
    points = compare.run("kuhn_poker", solvers, episodes=10, output_dir=tmp_path).points
    ends = {p.solver: (p.iterations, p.nash_conv, p.seed) for p in points}
    assert ends["mine"] == pytest.approx(ends["exact_cfr_plus"])


def test_magnetic_descent_finds_the_logit_equilibrium_of_the_normal_form():
    game, temperature = efg(BLUFF), 0.3
    solver = runpy.run_path(str(MAGNETIC))["magnetic_solver"](game, temperature, 0.2)
    solver.run(2000)
    form = solver.form

    def pure_plans(player):
        sets = form.infosets[player]
        choices = itertools.product(*map(range, sets.first, sets.first + sets.count))
        plans = [
            form.plan(player, np.isin(range(len(sets.actions)), c)) for c in choices
        ]
        return np.unique(plans, axis=0)

    rows, columns = pure_plans(0), pure_plans(1)
    matrix = rows @ form.payoffs @ columns.T / temperature
    logits = optimize.fsolve(
        lambda z: z + special.softmax(matrix @ special.softmax(z)) @ matrix, np.zeros(2)
    )
    y = special.softmax(logits)
    expected = special.softmax(matrix @ y) @ rows, y @ columns
    for player, strategy in enumerate(form.strategies(solver.current_policy())):
        assert form.plan(player, strategy) == pytest.approx(expected[player], abs=1e-7)
