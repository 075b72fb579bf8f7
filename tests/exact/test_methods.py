"""Our method and the restarted rivals, against their formulas and linear programmes."""

import numpy as np
import pytest
from programmes import matrix_form, optimum, payoff
from scipy.optimize import brentq

from open_spiel_localomd import ExactCFRSolver, ExactLocalOMDSolver

MATRIX = np.random.default_rng(0).uniform(-1, 1, (4, 4))
MATRIX *= 1.5 / abs(MATRIX).max()  # Its unit is then 1.
SEATS = MATRIX, -MATRIX.T


def gap(x, y):
    return (MATRIX @ y).max() - (x @ MATRIX).min()


def current(solver):
    return solver._rows(is_result=False)[2:].reshape(2, 4)


def test_the_step_is_the_manuals():
    now, squares, before = np.full((2, 4), 0.25), np.zeros((2, 4)), np.zeros((2, 4))
    totals = np.zeros((2, 4))
    for t in range(1, 61):
        k = (t - 1) % 25 + 1
        for p, payoffs in enumerate(SEATS):
            totals[p] += k * (26 - k) ** 0.5 * now[p]
            u = payoffs @ (now[1 - p] + 0.1 / 2 ** ((t - 1) // 25) * 0.25)
            g = u - now[p] @ u
            change = (g - before[p]) ** 2
            swing = change / np.maximum(g**2 + before[p] ** 2, 1e-300)
            kept = (1 - 6 / ((t + 6) * (1 + t / 16))) * squares[p]
            grown = kept * (1 + (swing - 0.75) / 10 / (1 + t / 350)) + 1.01**0.5 * (
                change + g**2 / 1000
            )
            squares[p] = np.where(
                ((now[p] > 0) | (g > 0)) & (change + g**2 > 0), grown, kept
            )
            before[p] = g
            rates = 0.3 / np.sqrt(4 * squares[p])

            def moved(level, start=now[p], rates=rates, g=g):
                return np.maximum(start + rates * (g - level), 0)

            now[p] = moved(
                brentq(lambda level: moved(level).sum() - 1, -99, 99, xtol=1e-16)
            )
        if k == 25:
            now, totals = totals / totals.sum(axis=1, keepdims=True), 0 * totals
    solver = ExactLocalOMDSolver(matrix_form(MATRIX))
    solver.run(60)
    assert current(solver) == pytest.approx(now, abs=1e-8)


@pytest.mark.parametrize("variant", ["restarted_cfr_plus", "rtcfr_plus"])
def test_a_stronger_rival_is_its_formula_and_converges(variant):
    now, regrets, totals = np.full((2, 4), 0.25), np.zeros((2, 4)), np.zeros((2, 4))
    reference, restart = now.copy(), 0
    for t in range(1, 131):
        for p, payoffs in enumerate(SEATS):
            totals[p] += (t - restart) * now[p]
            u = (
                payoffs @ now[1 - p]
                + (variant == "rtcfr_plus") * (reference[p] - now[p]) / 1000
            )
            regrets[p] = np.maximum(regrets[p] + u - now[p] @ u, 0)
            now[p] = regrets[p] / regrets[p].sum()
        average = totals / totals.sum(axis=1, keepdims=True)
        if variant == "rtcfr_plus" and t % 100 == 0:
            reference = now.copy()
        elif (
            variant != "rtcfr_plus"
            and t % 25 == 0
            and gap(*average) <= gap(*reference) / 2
        ):
            reference, now, restart = average, average.copy(), t
            regrets, totals = average * regrets.sum(axis=1, keepdims=True), 0 * totals
    solver = ExactCFRSolver(matrix_form(MATRIX), variant)
    solver.run(130)
    assert current(solver) == pytest.approx(now, abs=1e-9)
    assert solver.run_until(nash_conv=1e-10, iterations=200_000)


@pytest.mark.parametrize("penalty", [1e3, 1e6, 1e12])
def test_a_large_penalty_does_not_stall_it(penalty):
    solver = ExactLocalOMDSolver(matrix_form([[1, -1], [-1, 1], [-penalty, -2]]))
    solver.run(3000)
    assert solver.strategies()[1][1] == pytest.approx(0.5, abs=1e-9)


@pytest.mark.parametrize("seed", range(24))
def test_payoffs_of_many_sizes_and_near_copies_do_not_stall_it(seed):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=rng.integers(3, 8, 2))
    if seed % 2:
        matrix *= 10 ** rng.uniform(0, 6, matrix.shape)
    else:
        matrix = np.vstack([matrix, matrix - 1e-4 * rng.random(matrix.shape)])
        matrix[tuple(rng.integers(matrix.shape))] = -(10.0 ** (seed // 4))
    form = matrix_form(matrix)
    solver = ExactLocalOMDSolver(form)
    assert solver.run_until(nash_conv=1e-10 * abs(matrix).max(), iterations=10_000)
    value = payoff(form, 0, *solver.strategies())
    assert value == pytest.approx(optimum(form, 0), abs=1e-9 * abs(matrix).max())
