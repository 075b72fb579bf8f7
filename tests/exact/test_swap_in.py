"""What scripts for OpenSpiel's CFR solvers do, with only the constructor changed."""

import copy
import gc
import pickle

import numpy as np
import pyspiel
import pytest
from games import Coins, load
from open_spiel.python import policy as policies
from open_spiel.python.algorithms import cfr, discounted_cfr, exploitability

import open_spiel_localomd as osl
from open_spiel_localomd import ExactCFRSolver, ExactLocalOMDSolver


def trained(solver, iterations=5):
    for _ in range(iterations):
        solver.evaluate_and_update_policy()
    return solver


@pytest.fixture(scope="module")
def pair():
    """Ours and OpenSpiel's, on a game in which not every action is always legal."""
    game = load("liars_dice(dice_sides=2)")
    return trained(ExactCFRSolver(game, "cfr_plus")), trained(cfr.CFRPlusSolver(game))


@pytest.mark.parametrize("which", ["average_policy", "current_policy"])
@pytest.mark.parametrize(
    "passed", [lambda p: p, lambda p: pickle.loads(pickle.dumps(p))]
)
def test_a_policy_has_the_members_of_a_tabular_one(pair, which, passed):
    ours, theirs = passed(getattr(pair[0], which)()), getattr(pair[1], which)()
    assert isinstance(ours, policies.TabularPolicy)
    assert ours.state_lookup == theirs.state_lookup
    assert ours.states_per_player == theirs.states_per_player
    assert list(map(ours.state_index, theirs.states)) == list(range(len(ours.states)))
    for name in "legal_actions_mask", "state_in", "action_probability_array":
        assert getattr(ours, name) == pytest.approx(getattr(theirs, name))
    table = ours.to_dict()
    assert table.keys() == theirs.state_lookup.keys()
    for key, pairs in theirs.to_dict().items():
        assert np.array(table[key]) == pytest.approx(np.array(pairs))
        assert ours.policy_for_key(key) == pytest.approx(theirs.policy_for_key(key))


def test_the_compiled_tools_take_a_policy(pair):
    ours, theirs = pair
    game, policy = ours.game, ours.average_policy()
    gap = pytest.approx(exploitability.nash_conv(game, theirs.average_policy()))
    assert pyspiel.nash_conv(game, policy) == gap
    assert 2 * pyspiel.exploitability(game, policy) == gap
    assert pyspiel.nash_conv(game, policy.to_dict()) == gap
    assert pyspiel.TabularBestResponseMDP(game, policy).nash_conv().nash_conv == gap
    assert (
        pyspiel.nash_conv(game, policies.python_policy_to_pyspiel_policy(policy)) == gap
    )
    values = pyspiel.expected_returns(game.new_initial_state(), [policy] * 2, -1, True)
    assert values == pytest.approx(osl.evaluate(game, policy).values)


def test_a_compiled_object_outlives_the_policy_or_its_later_use(kuhn):
    solver = trained(ExactLocalOMDSolver(kuhn))
    bots = [
        pyspiel.make_policy_bot(kuhn, p, 0, solver.average_policy()) for p in (0, 1)
    ]
    live = solver.current_policy()
    before = pyspiel.nash_conv(kuhn, live)
    response = pyspiel.TabularBestResponseMDP(kuhn, live)
    trained(solver)
    assert pyspiel.nash_conv(kuhn, live) == pytest.approx(osl.nash_conv(kuhn, live))
    assert osl.nash_conv(kuhn, live) != pytest.approx(before)
    gc.collect()
    assert response.nash_conv().nash_conv == pytest.approx(before)
    assert sum(pyspiel.evaluate_bots(kuhn.new_initial_state(), bots, 0)) == 0


def test_writing_to_the_array_changes_that_policy_alone(kuhn, tmp_path):
    solver = trained(ExactLocalOMDSolver(kuhn))
    policy, theirs = solver.average_policy(), policies.TabularPolicy(kuhn)
    for each in policy, theirs:
        each.action_probability_array = np.tile([0.25, 0.75], (12, 1))
    pyspiel.nash_conv(kuhn, policy)
    for each in policy, theirs:
        each.policy_for_key("2b")[:] = 1, 0
    gap = pytest.approx(exploitability.nash_conv(kuhn, theirs))
    policy.save(tmp_path / "policy")
    for each in policy, copy.copy(policy), osl.load_policy(tmp_path / "policy"):
        for measure in exploitability.nash_conv, pyspiel.nash_conv, osl.nash_conv:
            assert measure(kuhn, each) == gap
    noisy = (
        p.copy_with_noise(0.5, 1, np.random.RandomState(0)) for p in (policy, theirs)
    )
    assert np.allclose(*(each.action_probability_array for each in noisy))
    assert osl.nash_conv(kuhn, solver.average_policy()) == pytest.approx(
        solver.nash_conv()
    )
    policy.policy_for_key("2b")[0] = 3
    with pytest.raises(ValueError, match=r"'2b'.*distribution"):
        osl.nash_conv(kuhn, policy)


def test_a_live_policy_refuses_writes(kuhn):
    policy = osl.LocalOMDSolver(kuhn).average_policy()
    with pytest.raises(AttributeError, match="live view"):
        policy.action_probability_array = np.tile([1.0, 0.0], (12, 1))
    for row in policy.action_probability_array[0], policy.policy_for_key("0"):
        with pytest.raises(ValueError, match="read-only"):
            row[:] = 1, 0


def test_a_table_by_string_does_not_merge_two_players():
    game = load("phantom_ttt")
    solver = osl.LocalOMDSolver(game, seed=0)
    solver.run(3)
    with pytest.raises(ValueError, match="by_player=True"):
        solver.average_policy().to_dict()
    assert all(solver.average_policy().to_dict(by_player=True).values())
    assert not hasattr(solver.average_policy(), "state_lookup")


@pytest.mark.parametrize(
    "given", [{}, {"alpha": 0, "beta": -1, "gamma": 0}, {"beta": 2, "gamma": 3.5}]
)
def test_dcfr_has_open_spiels_exponents_and_regrets(kuhn, given):
    ours = trained(ExactCFRSolver(kuhn, None if given else "dcfr", **given))
    ours = trained(pickle.loads(pickle.dumps(ours)))
    theirs = trained(discounted_cfr.DCFRSolver(kuhn, **given), 10)
    assert (ours.alpha, ours.beta, ours.gamma) == (
        theirs.alpha,
        theirs.beta,
        theirs.gamma,
    )
    arrays = (each.average_policy().action_probability_array for each in (ours, theirs))
    assert np.allclose(*arrays, rtol=0, atol=1e-10)
    for key, node in theirs._info_state_nodes.items():
        assert ours.cumulative_regrets()[key] == pytest.approx(
            dict(node.cumulative_regret)
        )


def test_what_does_not_apply_is_refused_truthfully(kuhn):
    with pytest.raises(ValueError, match="Only dcfr has alpha"):
        ExactCFRSolver(kuhn, "cfr_plus", alpha=1)
    with pytest.raises(
        TypeError, match=r"has no epsilon: leave epsilon out\. LocalOMDSolver"
    ):
        ExactLocalOMDSolver(kuhn, epsilon=0.1)


class Reduced(Coins):
    def __reduce__(self):
        return Reduced, self.units


@pytest.mark.parametrize("kind", [Coins, Reduced])
def test_a_python_game_is_pickled_with_its_own_arguments(kind):
    solver = pickle.loads(pickle.dumps(ExactLocalOMDSolver(kind(5, 1))))
    policy = pickle.loads(pickle.dumps(trained(solver, 300).average_policy()))
    assert (type(policy.game), policy.game.units) == (kind, (5, 1))
    assert osl.evaluate(policy.game, policy).values[0] == pytest.approx(2)
