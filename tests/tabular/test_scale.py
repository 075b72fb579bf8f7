"""The defaults ignore the declared bounds and units, and keep converging."""

import math
import warnings

import numpy as np
import pytest
from games import Coins, learned, load

import open_spiel_localomd as osl
from open_spiel_localomd import LocalOMDSolver
from open_spiel_localomd._rules import damped

ENGINES = pytest.mark.parametrize("engine", ["tree", "online"])


def trained(game, engine, seed=0, rounds=3000):
    solver = LocalOMDSolver(game, engine=engine, seed=seed)
    solver.run(rounds)
    return solver


@ENGINES
@pytest.mark.parametrize("bounds", [(-2e6, 2e6), (-2, 1e6), (-math.inf, math.inf)])
def test_the_declared_bounds_change_nothing(engine, bounds):
    tight, wide = trained(Coins(), engine), trained(Coins(bounds=bounds), engine)
    assert learned(wide) == learned(tight)
    assert wide.nash_conv() < 0.05


@ENGINES
@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1e12, 0), (1, 1e6), (3, -7)])
def test_scaled_and_shifted_payoffs_give_the_same_policy(engine, scale, shift):
    plain, moved = (
        trained(game, engine, rounds=200) for game in (Coins(), Coins(scale, shift))
    )
    assert moved.nash_conv() / scale == pytest.approx(plain.nash_conv(), rel=0.02)


@ENGINES
def test_no_limit_poker_with_deep_stacks_reaches_its_value(engine):
    game = load(
        "universal_poker(betting=nolimit,numPlayers=2,numRounds=1,blind=1 2,"
        "firstPlayer=1 1,numSuits=1,numRanks=4,numHoleCards=1,numBoardCards=0 0,"
        "stack=20000 20000,bettingAbstraction=fc)"
    )
    assert trained(game, engine).nash_conv() < 0.001


@pytest.mark.parametrize(
    ("make", "engine"),
    [
        (LocalOMDSolver.paper, "tree"),
        (LocalOMDSolver.paper, "online"),
        (osl.IXOMDSolver, "online"),
        (osl.BalancedCFRSolver, "tree"),
    ],
)
def test_solvers_that_need_the_bounds_warn_once_if_they_are_wide(make, engine):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        make(Coins(bounds=(-19, 19)), engine=engine, seed=0).run(500)
        assert said == []
        solver = make(Coins(bounds=(-21, 21)), engine=engine, seed=0)
        for _ in range(500):
            solver.iteration()
        solver.run(500)
    assert ["under a tenth" in str(each.message) for each in said] == [True]
    with pytest.raises(ValueError, match="declare finite bounds"):
        make(Coins(bounds=(0, math.inf)), engine=engine)


def test_on_leduc_each_tenfold_of_episodes_at_least_halves_nash_conv(leduc):
    solver, convs = LocalOMDSolver(leduc, seed=0), []
    for rounds in (50_000, 500_000, 5_000_000):
        solver.run(rounds - solver.iterations)
        convs.append(solver.nash_conv())
    assert convs[2] < convs[1] / 2 < convs[0] / 4
    assert convs[2] < 0.008


def test_online_training_does_not_level_off(kuhn):
    # A pull that never faded would hold it at 0.004.
    assert trained(kuhn, "online", rounds=10**7).nash_conv() < 0.0025


def test_the_quick_exponential_and_logarithm_are_as_close_as_they_say():
    numba = pytest.importorskip("numba")
    exp = numba.njit(lambda x: damped.quick_exp(x))
    log = numba.njit(lambda x: damped.rough_log(x))
    for x in np.linspace(-700, 0, 5003):
        assert exp(x) == pytest.approx(math.exp(x), rel=5e-6, abs=0)
    for x in np.geomspace(1, 1e18, 1003):
        assert log(x) == pytest.approx(math.log(x), abs=0.06)
