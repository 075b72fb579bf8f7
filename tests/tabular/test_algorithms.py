"""Each algorithm against its literal version, on the same episodes."""

import math

import numpy as np
import oracles
import pytest
from games import BLUFF, CONSTANT_SUM, efg, largest_gap, learned, load, table_of
from scipy.special import softmax

import open_spiel_localomd as osl
from open_spiel_localomd import LocalOMDSolver, kappa


@pytest.fixture(scope="module")
def dice():
    """Four own moves deep, with ragged sets and sets of one action."""
    return load("liars_dice(dice_sides=3)")


def assert_same(solver, oracle):
    assert largest_gap(oracle.table(), oracle.uniform_table) > 0.01
    assert largest_gap(table_of(solver.current_policy()), oracle.table()) < 1e-9


def new_oracle(game, seed):
    oracle = oracles.Oracle(game, seed)
    oracle.uniform_table = oracle.table()
    return oracle


@pytest.mark.parametrize("updates", ["simultaneous", "alternating"])
@pytest.mark.parametrize(
    ("rate", "formula", "start"),
    [
        ("adaptive", lambda x, n, squares: 0.7 / math.sqrt(1 + squares), "balanced"),
        ("count", lambda x, n, squares: 0.7 / math.sqrt(1 + n), "uniform"),
    ],
)
def test_paper_is_algorithms_1_and_2(dice, rate, formula, start, updates):
    solver = LocalOMDSolver.paper(
        dice, rate, learning_rate=0.7, initial_policy=start, updates=updates, seed=1
    )
    solver.run(300)
    oracle = new_oracle(dice, 1)
    first = getattr(oracle, start)()
    oracles.local_omd(
        oracle, 300, formula, first, oracle.balanced(), updates == "alternating"
    )
    assert_same(solver, oracle)


def test_the_optimal_rate_is_the_theorems(kuhn):
    solver = LocalOMDSolver.paper(
        kuhn, "optimal", budget=300, sampling="uniform", seed=2
    )
    solver.run(300)
    # κ(uniform) is 18 and 12, H is 2 and 1, and A is 2.
    eta = [math.sqrt(math.log(2) * k / (3 * h * 300)) for k, h in ((18, 2), (12, 1))]
    local = kappa(kuhn, "uniform")
    oracle = new_oracle(kuhn, 2)
    uniform = oracle.uniform()

    def rate(x, *_):
        return eta[x[0]] / local[x[0]].local[x[1]]

    oracles.local_omd(oracle, 300, rate, uniform, uniform, alternating=False)
    assert_same(solver, oracle)


@pytest.mark.parametrize(
    ("cls", "literal", "episodes"),
    [
        (osl.IXOMDSolver, oracles.ixomd, 1),
        (osl.BalancedOMDSolver, oracles.balanced_omd, 1),
        (osl.BalancedFTRLSolver, oracles.balanced_ftrl, 1),
        (osl.BalancedCFRSolver, oracles.balanced_cfr, 4 + 3),
    ],
)
def test_a_rival_is_its_literal_version(dice, cls, literal, episodes):
    solver = cls(dice, learning_rate=0.05, seed=4)
    solver.run(200)
    oracle = new_oracle(dice, 4)
    literal(oracle, 200, 0.05)
    assert_same(solver, oracle)
    assert (solver.iterations, solver.episodes) == (200, 200 * episodes)


@pytest.mark.parametrize(
    ("make", "keywords", "tolerance"),
    [
        (LocalOMDSolver.paper, {"sampling": "uniform"}, 1e-12),
        (
            LocalOMDSolver.paper,
            {"sampling": "uniform", "regularizer": "tsallis"},
            1e-12,
        ),
        (
            LocalOMDSolver.paper,
            {"sampling": "uniform", "regularizer": "euclidean"},
            1e-12,
        ),
        (osl.IXOMDSolver, {}, 1e-12),
        # Online, these keep single precision.
        (
            LocalOMDSolver,
            {
                "sampling": "uniform",
                "baseline": "infoset",
                "stratified": False,
                "optimistic": False,
                "weighted_average": False,
            },
            1e-3,
        ),
    ],
)
def test_the_engines_agree_on_the_same_episodes(dice, make, keywords, tolerance):
    tree, online = (
        make(dice, seed=5, engine=e, **keywords) for e in ("tree", "online")
    )
    tree.run(400)
    online.run(400)
    for view in ("current_policy", "average_policy"):
        tables = [table_of(getattr(solver, view)()) for solver in (tree, online)]
        assert largest_gap(*tables) < tolerance
    assert online.nash_conv() == pytest.approx(tree.nash_conv(), abs=10 * tolerance)


def test_the_damped_step_is_its_formulas():
    """With no baseline and no chance, each visit's loss vector is known."""
    game = efg(CONSTANT_SUM)
    solver = LocalOMDSolver(
        game, baseline=None, optimistic=True, rate="count", sampling="uniform", seed=7
    )
    oracle, eta = new_oracle(game, 7), solver.settings["learning_rate"]
    uniform = oracle.uniform()
    lead, score = ({x: np.zeros(2) for x in uniform} for _ in range(2))
    for n in range(1, 61):
        for player in range(2):
            ((x, a),), loss = oracle.sampled_episode(player, uniform)
            losses = np.eye(2)[a] * loss * 2
            losses -= oracle.policy[x] @ losses
            change = losses - 0.35 / math.sqrt(n) * lead[x]
            lead[x] += change
            score[x] -= losses + 0.6 * change
            rate = eta / math.sqrt(1 + n)
            whole, part = divmod(math.log2(n), 1)  # The logarithm is linear in between.
            floor = -3 - (whole + 2**part - 1) * math.log(2)
            score[x] = np.maximum(score[x] - score[x].max(), floor / rate)
            oracle.policy[x] = softmax(rate * score[x])
        solver.iteration()
        assert largest_gap(table_of(solver.current_policy()), oracle.table()) < 1e-3


def test_the_engines_agree_on_own_policies_and_the_refresh(kuhn):
    balanced = osl.balanced_policy(kuhn)
    keywords = {"sampling": balanced, "initial_policy": balanced, "refresh": True}
    tables = []
    for engine in ("tree", "online"):
        solver = LocalOMDSolver(kuhn, baseline=None, engine=engine, seed=6, **keywords)
        solver.run(2100)
        tables.append(table_of(solver.average_policy()))
    assert largest_gap(*tables) < 1e-9


def test_the_refresh_mixes_the_sampler_with_the_average_as_rounds_double(kuhn):
    solver = LocalOMDSolver(kuhn, refresh=True, seed=0)
    table = solver._table
    expected = balanced = table.column("sampler").copy()
    for due in (1000, 2000, 4000):
        solver.run(due - solver.iterations)
        assert table.column("sampler") == pytest.approx(expected)
        expected = (balanced + table.policy(averaged=True)) / 2
    assert abs(expected - balanced).max() > 0.1


def test_a_rate_of_ones_own_can_be_the_adaptive_rate():
    game, seen = efg(BLUFF), []

    def adaptive(visit):
        seen.append(visit)
        return 2 / math.sqrt(1 + visit.squared_losses)

    own = LocalOMDSolver.paper(game, adaptive, learning_rate=2, seed=0)
    built_in = LocalOMDSolver.paper(game, "adaptive", learning_rate=2, seed=0)
    own.run(200)
    built_in.run(200)
    assert table_of(own.average_policy()) == table_of(built_in.average_policy())
    assert (seen[0].iteration, seen[0].visits, seen[0].rate) == (1, 1, 2)
    assert seen[-1].iteration == 200
    keys = {(visit.player, visit.information_state) for visit in seen}
    assert keys == set(table_of(own.average_policy()))


@pytest.mark.parametrize(
    ("rule", "error", "words"),
    [
        (lambda visit: visit.rate * 2, ValueError, "raised the rate from 1 to 2"),
        (lambda visit: math.nan, ValueError, "returned nan"),
        (lambda visit: None, ValueError, "returned None"),
        (lambda visit: 1 / 0, ZeroDivisionError, "division"),
    ],
)
def test_a_bad_rate_rule_stops_at_the_end_of_its_round(kuhn, rule, error, words):
    solver = LocalOMDSolver.paper(kuhn, rule, seed=0)
    with pytest.raises(error, match=words):
        solver.run(100)
    steady = LocalOMDSolver.paper(kuhn, lambda visit: visit.rate, seed=0)
    steady.iteration()
    assert learned(solver) == learned(steady)
