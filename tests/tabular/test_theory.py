"""True regret, the paper's bounds and GDS-OMD."""

import math

import numpy as np
import pytest
from games import CONSTANT_SUM, FORGETFUL, TABULAR, efg, learned, load
from hypothesis import given
from hypothesis import strategies as st
from open_spiel.python.algorithms import exploitability
from open_spiel.python.policy import UniformRandomPolicy
from oracles import bregman
from scipy.optimize import minimize

from open_spiel_localomd import LocalOMDSolver, bounds, gds_omd


@pytest.mark.parametrize("name", TABULAR)
def test_nash_conv_is_the_summed_regret_over_t(kuhn, name):
    for game in (kuhn, efg(CONSTANT_SUM)):
        solver, untracked = (
            TABULAR[name](game, seed=0, track_regret=t) for t in (True, False)
        )
        assert solver.regrets() == [0, 0]
        solver.run(300)
        untracked.run(300)
        conv = exploitability.nash_conv(game, solver.average_policy())
        assert sum(solver.regrets()) / 300 == pytest.approx(conv, abs=1e-9)
        assert learned(solver) == learned(untracked)


def test_one_rounds_regret_is_each_players_gain_from_deviating(kuhn):
    solver = LocalOMDSolver(kuhn, track_regret=True)
    gains = exploitability.nash_conv(
        kuhn, solver.current_policy(), False
    ).player_improvements
    solver.iteration()
    assert solver.regrets() == pytest.approx(gains)


@pytest.mark.parametrize("sampling", ["balanced", "uniform"])
def test_regret_lies_under_the_bound(kuhn, sampling):
    rounds = 60_000
    # The bound is loose: even uniform play stays under it for this long.
    uniform = exploitability.nash_conv(kuhn, UniformRandomPolicy(kuhn), False)
    solver = LocalOMDSolver.paper(
        kuhn, "optimal", budget=rounds, sampling=sampling, track_regret=True, seed=0
    )
    solver.run(rounds)
    limits = bounds.regret_bound(kuhn, rounds, sampling=sampling)
    idle = rounds * uniform.player_improvements
    for regret, limit, unlearned in zip(solver.regrets(), limits, idle, strict=True):
        assert 0 < regret < min(limit, unlearned / 2)


def test_the_bounds_are_the_papers_formulas(leduc):
    # Leduc: a range of 26, A_X = 1092, A = 3, H = 4, and κ(uniform) = 1968 and 2484.
    kappas, rounds, delta = np.array([1968, 2484]), 10**6, 0.1
    term = 4 * np.sqrt(math.log(1093 / delta) * 4 * kappas * rounds)
    iota = math.log(2 * 1093 / delta)
    bound = (4 + 2 * 3**0.5) * 8 * np.sqrt(math.log(3) * iota * kappas * rounds)
    arguments = leduc, rounds, delta, "uniform"
    assert bounds.estimation_term(*arguments) == pytest.approx(26 * term)
    assert bounds.regret_bound(*arguments) == pytest.approx(26 * bound)


def shares_of_the_bound(kuhn, rate, learner):
    """The regret over the adaptive bound, early and late."""
    for rounds in (1000, 100_000):
        learner.run(rounds - learner.iterations)
        limits = bounds.adaptive_regret_bound(kuhn, rounds, rate=rate)
        yield max(np.divide(learner.regrets(), limits))


@pytest.mark.parametrize("rate", ["adaptive", "count"])
@pytest.mark.parametrize("eta", [None, 1e-3])
def test_regret_grows_as_the_adaptive_bound_does_unless_the_rate_is_wrong(
    kuhn, rate, eta
):
    """The bound is so loose that any learner lies under it, so its growth must tell."""
    learner = LocalOMDSolver.paper(
        kuhn, rate, learning_rate=eta, track_regret=True, seed=0
    )
    early, late = shares_of_the_bound(kuhn, rate, learner)
    assert 0 < min(early, late) <= max(early, late) < 1
    assert (late < 2 * early) == (eta is None)


def test_the_adaptive_bound_is_the_papers_formula(leduc):
    # Leduc has 468 sets for each player. See above for its other sizes.
    kappas, c, arguments = np.array([1968, 2484]), math.log(3), (leduc, 10**6, 0.1)
    loss = kappas * (1 + c / 2) ** 3
    constants = {
        "count": ((2**0.5 - 1) / 2, 4.5),
        "adaptive": (loss / 2, np.sqrt(1 + loss**2) / 2 + 6),
    }
    term = bounds.estimation_term(*arguments, "uniform")
    for rate, (first, second) in constants.items():
        bound = 26 * 2 * ((1 + first) * c * kappas) ** 2 * second * 468 * 1000 + term
        assert bounds.adaptive_regret_bound(
            *arguments, "uniform", rate=rate, learning_rate=2
        ) == pytest.approx(bound, rel=1e-12)
    with pytest.raises(ValueError, match="'adaptive' or 'count'"):
        bounds.adaptive_regret_bound(leduc, 10, rate="variance")


def test_episodes_needed_is_where_the_bound_meets_epsilon(kuhn):
    rounds = bounds.episodes_needed(kuhn, epsilon=0.5, delta=0.1) // 2
    gaps = [sum(bounds.regret_bound(kuhn, t, 0.05)) / t for t in (rounds, rounds - 1)]
    assert gaps[0] <= 0.5 < gaps[1]


def test_bounds_are_refused_where_they_do_not_hold(kuhn):
    with pytest.raises(ValueError, match="imperfect recall"):
        bounds.regret_bound(efg(FORGETFUL), 10)
    with pytest.raises(ValueError, match="two-player zero-sum"):
        bounds.episodes_needed(load("matrix_pd"), 0.1)
    with pytest.raises(ValueError, match="delta must be positive and below 1"):
        bounds.estimation_term(kuhn, 10, delta=1)


LOSSES = {
    "seed": st.integers(0, 10**6),
    "rounds": st.integers(1, 60),
    "scale": st.floats(0.01, 5),
}


@given(**LOSSES)
def test_the_regret_inequality_holds_for_ds_omd(seed, rounds, scale):
    rng = np.random.default_rng(seed)
    rates = np.sort(rng.uniform(0.01, 1, rounds + 2))[::-1]
    losses = scale * rng.normal(rng.normal(size=4), size=(rounds, 4))
    run = gds_omd.ds_omd(rng.dirichlet(np.ones(4)), losses, rates.__getitem__)
    # The bound, written out for the entropy.
    eta, played = rates[1 : rounds + 1, None], run.iterates[:-1]
    stability = (played * (np.expm1(-eta * losses) + eta * losses) / eta).sum()
    for best in (*np.eye(4), rng.dirichlet(np.ones(4))):
        penalty = bregman("entropy", best + 1e-300, played[0]) / rates[rounds]
        assert run.bound(best) == pytest.approx(penalty + stability)
        assert (losses * (played - best)).sum() == pytest.approx(run.regret(best))
        assert run.regret(best) <= run.bound(best) + 1e-9


@given(**LOSSES)
def test_the_regret_inequality_holds_for_adagrad(seed, rounds, scale):
    rng = np.random.default_rng(seed)
    losses = scale * rng.normal(rng.normal(size=3), size=(rounds, 3))
    run = gds_omd.adagrad(rng.uniform(-1, 1, 3), losses, rate=0.5, low=-1, high=1)
    assert abs(run.iterates).max() <= 1
    for best in (-np.sign(losses.sum(axis=0)), rng.uniform(-1, 1, 3)):
        assert run.regret(best) <= run.bound(best) + 1e-9


def test_a_gds_omd_step_minimises_its_objective():
    losses = np.array([[2.0, -0.1], [-0.5, 0.3], [0.4, 0.2]])
    run = gds_omd.adagrad([0.2, -0.3], losses, low=-0.5, high=0.5)
    weights = np.sqrt(1 + np.cumsum(np.vstack([[0, 0], losses**2]), axis=0))

    def objective(w, t):
        stay = weights[t] @ (w - run.iterates[t]) ** 2
        pull = (weights[t + 1] - weights[t]) @ (w - run.iterates[0]) ** 2
        return losses[t] @ w + (stay + pull) / 2

    for t in range(3):
        best = minimize(
            objective, np.zeros(2), (t,), bounds=[(-0.5, 0.5)] * 2, tol=1e-14
        )
        assert run.iterates[t + 1] == pytest.approx(best.x, abs=1e-6)


def test_gds_omd_names_bad_input():
    with pytest.raises(ValueError, match="not convex"):
        gds_omd.ds_omd([0.5, 0.5], [[1, 0]] * 3, rate=float)
    with pytest.raises(ValueError, match="start must be"):
        gds_omd.ds_omd([0.5, 0.9], [])
    with pytest.raises(ValueError, match="Loss 1 must be"):
        gds_omd.adagrad([0.0], [[math.nan]])
