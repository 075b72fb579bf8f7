"""Games whose returns do not have the sum that they declare."""

import warnings

import pytest
from bits import Bits, each_for_itself, zero_sum
from games import learned, weights
from open_spiel.python.algorithms import exploitability
from open_spiel.python.policy import UniformRandomPolicy

import open_spiel_localomd as osl
from open_spiel_localomd._game.inspection import traits

BROKEN = "do not always have the sum that it declares"


def both_gain_from_the_second(bits, moves):
    """A solver that took the first's payoff to be the second's loss would go wrong."""
    return [float(bits[1] == moves[1])] * 2


@pytest.mark.parametrize("solver_class", [osl.LocalOMDSolver, osl.DeepLocalOMDSolver])
def test_a_solver_warns_and_solves_the_game_as_it_is(solver_class, tmp_path):
    game = Bits(both_gain_from_the_second)
    is_table = solver_class is osl.LocalOMDSolver
    keywords = {} if is_table else {"width": 16, "batch_size": 32}
    with pytest.warns(UserWarning, match=BROKEN):
        solver = solver_class(game, seed=0, **keywords)
    solver.run(2000 if is_table else 80)
    expected = exploitability.nash_conv(game, solver.average_policy())
    assert solver.nash_conv() == pytest.approx(expected, abs=1e-6)
    assert expected < 0.05  # Uniform play has 0.5.

    solver.save(tmp_path / "run")
    with warnings.catch_warnings(action="ignore"):
        resumed = osl.load(tmp_path / "run", game)
    for each in solver, resumed:
        each.run(5)
    state_of = learned if is_table else weights
    assert state_of(resumed) == state_of(solver)


@pytest.mark.parametrize("method", ["table", "network"])
@pytest.mark.parametrize("is_missed_by_probes", [False, True])
def test_exploit_measures_the_sum(method, is_missed_by_probes, monkeypatch):
    game = Bits(each_for_itself)
    if is_missed_by_probes:
        monkeypatch.setattr(traits.Traits, "contradict_declared_sum", lambda *_: False)
    with pytest.warns(UserWarning, match=BROKEN):
        found = osl.exploit(game, UniformRandomPolicy(game), 4000, method=method)
    assert abs(found.mean - 1) < 2 * found.margin < 0.5  # By the declared sum, it is 2.


@pytest.mark.learns
def test_a_network_that_meets_the_fault_only_in_training_recovers():
    game = Bits(zero_sum)
    solver = osl.DeepLocalOMDSolver(game, seed=0, width=16, batch_size=32)
    solver.run(3)
    game.payoffs = both_gain_from_the_second
    with pytest.warns(UserWarning, match=BROKEN):
        solver.run(100)
    assert exploitability.nash_conv(game, solver.average_policy()) < 0.05


def test_the_online_engine_that_meets_the_fault_only_in_training_recovers():
    game = Bits(zero_sum)
    solver = osl.LocalOMDSolver(game, seed=0, engine="online")
    game.payoffs = both_gain_from_the_second
    with pytest.warns(UserWarning, match=BROKEN):
        solver.run(3000)
    assert not solver._engine.grown_tree.opposed
