"""A policy is the learner's, until a user sharpens it."""

import itertools

import numpy as np
import pytest
import torch
from copies import copies_of_policy
from games import decisions, largest_gap, load, table_of

import open_spiel_localomd as osl
from open_spiel_localomd import DeepLocalOMDSolver

pytestmark = [
    pytest.mark.filterwarnings("ignore:.*no information-state tensor"),
    pytest.mark.filterwarnings("ignore:.*no Nash guarantee"),
]


def test_a_long_game_with_large_hands_is_not_sharpened():
    assert DeepLocalOMDSolver(load("euchre"), width=8).settings["sharpness"] == 1


def test_sharpened_is_the_power_of_the_probabilities_and_is_saved(leduc, tmp_path):
    solver = DeepLocalOMDSolver(leduc, seed=0, width=8)
    solver.run(60)
    soft = solver.average_policy()
    soft.sharpened(2).sharpened(1.5).save(tmp_path / "policy")
    sharp = osl.load_policy(tmp_path / "policy")
    for state, _ in itertools.islice(decisions(leduc), 100):
        cubes = np.array(list(soft.action_probabilities(state).values())) ** 3
        found = list(sharp.action_probabilities(state).values())
        assert found == pytest.approx(cubes / cubes.sum(), rel=1e-4)
    response = DeepLocalOMDSolver(leduc, opponent=sharp, initial_policy=sharp)
    assert largest_gap(table_of(response.average_policy()), table_of(soft)) < 1e-6
    with pytest.raises(ValueError, match="power must be"):
        soft.sharpened(-1)


def test_every_copy_of_a_policy_raises_its_odds_to_that_power(kuhn, tmp_path):
    solver = DeepLocalOMDSolver(kuhn, seed=0, width=8, sharpness=3)
    with torch.no_grad():
        for actor in solver._learner.actor, solver._learner.average:
            actor.head.bias.copy_(torch.tensor([1.0, 2.0]).log())
    state = kuhn.new_initial_state().child(0).child(1)
    policy = solver.average_policy()
    for each in policy, solver.current_policy(), *copies_of_policy(solver, tmp_path):
        assert each.action_probabilities(state)[0] == pytest.approx(1 / 9)
    tensors = torch.tensor([state.information_state_tensor()])
    exported = policy.to_torch()(tensors, torch.ones(1, 2), torch.zeros(1))
    assert exported[0, 0].item() == pytest.approx(1 / 9)

    soft = DeepLocalOMDSolver(kuhn, initial_policy=policy, sharpness=1).average_policy()
    assert soft.action_probabilities(state)[0] == pytest.approx(1 / 3)


def test_it_does_not_change_training(kuhn):
    def metrics(sharpness):
        solver = DeepLocalOMDSolver(kuhn, seed=0, width=8, sharpness=sharpness)
        solver.run(20)
        return solver.metrics

    assert metrics(8) == metrics(1)
