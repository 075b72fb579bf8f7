"""What every registered solver must do, whatever it learns with."""

import copy
import inspect
import pickle

import pyspiel
import pytest
from games import table_of
from open_spiel.python.algorithms import exploitability

import open_spiel_localomd as osl
from open_spiel_localomd._solvers.registry import SOLVERS

pytestmark = pytest.mark.parametrize("entry", SOLVERS.values(), ids=SOLVERS)


def samples(entry):
    return not entry.cls.__name__.startswith(("Exact", "Growing"))


def state_of(solver):
    policies = solver.average_policy(), solver.current_policy()
    return solver.iterations, solver.episodes, [table_of(each) for each in policies]


def test_its_signature_its_keywords_and_its_settings_agree(entry, kuhn):
    named = inspect.signature(entry.cls).parameters.keys() - {"game", "epsilon"}
    solver = entry(kuhn, seed=3, max_nodes=999, memory_limit=10**9)
    assert named == set(solver.settings) == set(entry.cls._KEYWORDS)
    assert (solver.settings["seed"], solver.settings["max_nodes"]) == (3, 999)
    assert (solver.game, solver.memory_limit) == (kuhn, 10**9)
    assert isinstance(solver, osl.Solver)
    with pytest.raises(TypeError, match="has no epsilon"):
        entry(kuhn, epsilon=0.6)


def test_a_seed_decides_the_run_whatever_comes_between(entry, kuhn, tmp_path):
    bulk, single, other = (entry(kuhn, seed=seed) for seed in (1, 1, 2))
    bulk.run(12)
    for i in range(12):
        (single.iteration if i % 2 else single.run_iteration)()
        other.iteration()
        single.nash_conv()
        single.save(tmp_path / "run")
    assert state_of(bulk) == state_of(single)
    assert (state_of(bulk) != state_of(other)) == samples(entry)
    assert bulk.iterations == 12
    assert bulk.episodes >= 12 if samples(entry) else bulk.episodes == 0


def test_every_kind_of_copy_goes_on_exactly(entry, kuhn, tmp_path):
    solver = entry(kuhn, seed=0)
    solver.run(7)
    solver.save(tmp_path / "run")
    copies = osl.load(tmp_path / "run"), copy.deepcopy(solver)
    for each in (solver, *copies, pickle.loads(pickle.dumps(solver))):
        each.run(57 - each.iterations)
        assert state_of(each) == state_of(solver)
        assert type(each) is entry.cls


def test_a_samplers_policy_is_live_and_any_works_in_open_spiels_tools(
    entry, kuhn, tmp_path
):
    solver = entry(kuhn, seed=0)
    policy = solver.average_policy()
    before, snapshot = table_of(policy), copy.copy(policy)
    solver.run(30)
    assert (table_of(policy) != before) == samples(entry)
    policy = solver.average_policy()
    assert table_of(snapshot) == before != table_of(policy)
    policy.save(tmp_path / "policy")
    conv = pytest.approx(solver.nash_conv(), abs=1e-5)
    assert exploitability.nash_conv(kuhn, policy) == conv
    assert exploitability.nash_conv(kuhn, policy.to_tabular()) == conv
    assert pyspiel.nash_conv(kuhn, solver.tabular_average_policy()) == conv
    assert osl.nash_conv(kuhn, osl.load_policy(tmp_path / "policy")) == conv
    assert osl.nash_conv(kuhn, pickle.loads(pickle.dumps(policy))) == conv


def test_run_until_stops_at_the_first_of_its_limits(entry, kuhn):
    solver = entry(kuhn, seed=0)
    assert not solver.run_until(nash_conv=1e-300, iterations=9)
    assert solver.iterations == 9
    target = solver.nash_conv() * 0.9
    assert solver.run_until(nash_conv=target, seconds=100)
    assert solver.nash_conv() <= target
    met_at = solver.iterations
    assert solver.run_until(nash_conv=target)
    assert solver.iterations == met_at
    assert not solver.run_until(seconds=0.05)
    assert solver.iterations > met_at
    with pytest.raises(ValueError, match="needs a limit"):
        solver.run_until()
