"""The compiled step against general-purpose minimisation of the paper's objectives."""

import functools

import numba
import numpy as np
import oracles
import pytest
from games import BLUFF, efg, table_of
from hypothesis import example, given, settings
from hypothesis import strategies as st
from oracles import bregman
from scipy.optimize import minimize
from scipy.special import softmax

from open_spiel_localomd import LocalOMDSolver
from open_spiel_localomd._rules import base, mirror
from open_spiel_localomd._rules.regularizers import REGULARIZERS

STATS = np.dtype([("visits", "f8")])
ROWS = np.dtype([("prob", "f8"), ("dual", "f8"), ("origin", "f8")])


@numba.njit
def mirror_step(part, work, step, old, new):
    return mirror.mirror_step(part, work, step, old, new)


def compiled_steps(regularizer, start, losses, rates):
    """Yields (μ before, μ after, q) for each loss."""
    size = len(start)
    rows = np.zeros(size, ROWS)
    rows["prob"] = start
    part = mirror.Mirror(REGULARIZERS[regularizer], mirror.GivenStart())
    steps, step = np.zeros(0, base.STEP), base.Step(0, 0, 0, size, 0, 0)
    none = np.zeros((0, 0))
    work = base.Work(
        np.zeros(1, STATS),
        rows,
        steps,
        none,
        np.zeros(size),
        none,
        np.zeros(0),
        none,
        none,
    )
    for loss, old, new in zip(losses, rates, rates[1:], strict=False):
        before, work.vector[:] = rows["prob"].copy(), loss
        q = mirror_step(part, work, step, old, new)
        yield before, rows["prob"].copy(), q


def h(regularizer, loss, current, start, old, new, mu):
    pull = (1 / new - 1 / old) * bregman(regularizer, mu, start)
    return loss @ mu + bregman(regularizer, mu, current) / old + pull


def minimise_on_simplex(objective, size, closed):
    if not closed:  # The minimiser is interior, so search over logits.
        found = minimize(
            lambda z: objective(softmax(z)), np.zeros(size), jac="3-point", tol=1e-11
        )
        return softmax(found.x), found.fun
    found = minimize(
        objective,
        np.full(size, 1 / size),
        method="SLSQP",
        jac="3-point",
        bounds=[(0, 1)] * size,
        constraints={"type": "eq", "fun": lambda mu: mu.sum() - 1},
        tol=1e-14,
    )
    return found.x, found.fun


@pytest.mark.parametrize("regularizer", REGULARIZERS)
@given(seed=st.integers(0, 10**6), size=st.integers(2, 6))
@example(seed=0, size=2)
@settings(max_examples=15)
def test_a_step_minimises_h(regularizer, seed, size):
    rng = np.random.default_rng(seed)
    start, losses = rng.dirichlet(np.full(size, 4.0)), rng.normal(size=(3, size))
    rates = np.sort(rng.uniform(0.2, 1.0, 4))[::-1]
    steps = compiled_steps(regularizer, start, losses, rates)
    for i, (before, after, q) in enumerate(steps):
        objective = functools.partial(
            h, regularizer, losses[i], before, start, *rates[i : i + 2]
        )
        mu, least = minimise_on_simplex(objective, size, regularizer == "euclidean")
        assert after == pytest.approx(mu, abs=1e-5)
        assert q == pytest.approx(least, abs=1e-8)


def test_the_euclidean_step_reaches_the_boundary_and_leaves_it():
    losses = np.array([[5.0, 0.0, 0.2], [-0.9, 0.0, 0.0]])
    start, rates = np.full(3, 1 / 3), [1.0, 1.0, 0.5]
    first, (before, after, q) = compiled_steps("euclidean", start, losses, rates)
    assert first[1] == pytest.approx([0.0, 0.6, 0.4])
    objective = functools.partial(h, "euclidean", losses[1], before, start, 1.0, 0.5)
    mu, least = minimise_on_simplex(objective, 3, closed=True)
    assert after[0] > 0.1
    assert (*after, q) == pytest.approx((*mu, least), abs=1e-6)


@pytest.mark.parametrize("regularizer", REGULARIZERS)
def test_extreme_losses_leave_a_distribution(regularizer):
    losses = np.array([[1e15, 0, -1e15], [-1e15, 0, 1e15], [0, 1e-15, 0]])
    for _, mu, q in compiled_steps(
        regularizer, np.full(3, 1 / 3), losses, [9, 5, 1, 1e-9]
    ):
        assert np.isfinite(q)
        assert mu.min() >= 0
        assert mu.sum() == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("regularizer", ["entropy", "tsallis"])
def test_a_whole_update_is_the_global_dilated_step(regularizer):
    game, eta = efg(BLUFF), 0.4
    solver = LocalOMDSolver.paper(
        game, "count", learning_rate=eta, regularizer=regularizer, seed=3
    )
    oracle = oracles.Oracle(game, seed=3)
    sampler, start = oracle.balanced(), oracle.uniform()
    sets = [x for x in oracle.past if x[0] == 0]
    cuts = np.cumsum([len(start[x]) for x in sets])
    visits, longest = dict.fromkeys(sets, 0), 0

    def unpack(z):
        return dict(zip(sets, map(softmax, np.split(z, cuts[:-1])), strict=True))

    def alpha(x, count):
        return np.sqrt(1 + count) / (eta * oracle.reach(sampler, x))

    def objective(z, moves, loss):
        mu, (last, a) = unpack(z), moves[-1]
        total = loss * oracle.reach(mu, last) * mu[last][a]
        total /= oracle.reach(sampler, last) * sampler[last][a]
        for x in sets:
            old, new = alpha(x, visits[x]), alpha(x, visits[x] + (x in dict(moves)))
            stay = old * bregman(regularizer, mu[x], oracle.policy[x])
            pull = (new - old) * bregman(regularizer, mu[x], start[x])
            total += oracle.reach(mu, x) * (stay + pull)
        return total

    for _ in range(8):
        moves, loss = oracle.sampled_episode(0, sampler)
        oracle.sampled_episode(1, sampler)
        best = minimize(
            objective, np.zeros(cuts[-1]), (moves, loss), jac="3-point", tol=1e-10
        )
        solver.iteration()
        table = table_of(solver.current_policy())
        oracle.policy = {x: np.array(list(p.values())) for x, p in table.items()}
        for x, mu in unpack(best.x).items():
            assert oracle.policy[x] == pytest.approx(mu, abs=1e-5)
            visits[x] += x in dict(moves)
        longest = max(longest, len(moves))
    assert longest == 2
