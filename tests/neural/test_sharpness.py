"""Which games get a sharpened policy, and what that does to it."""

import math

import pytest
import torch
from copies import copies_of_policy
from games import FLOP_HOLDEM, load

from open_spiel_localomd import DeepLocalOMDSolver
from open_spiel_localomd._game.inspection import survey

pytestmark = [
    pytest.mark.filterwarnings("ignore:.*no information-state tensor"),
    pytest.mark.filterwarnings("ignore:.*no Nash guarantee"),
]


@pytest.mark.parametrize(
    ("name", "deals"),
    [
        ("phantom_ttt", 1),
        ("leduc_poker", 6 * 5),
        (FLOP_HOLDEM, math.perm(52, 4)),
        ("gin_rummy", math.perm(52, 21)),
    ],
)
def test_a_deals_entropy_counts_the_cards_before_the_first_decision(name, deals):
    assert survey.of(load(name)).deal_bits == pytest.approx(math.log2(deals))


@pytest.mark.parametrize(
    ("name", "keywords", "sharpness"),
    [
        ("euchre", {}, 8),
        ("euchre", {"sharpness": 1}, 1),
        ("euchre", {"opponent": "uniform"}, 1),
        (FLOP_HOLDEM, {}, 1),
        ("liars_dice(numdice=7)", {}, 1),
        ("backgammon", {}, 1),
    ],
)
def test_only_self_play_of_a_long_game_with_large_hands_is_sharpened(
    name, keywords, sharpness
):
    solver = DeepLocalOMDSolver(load(name), width=8, **keywords)
    assert solver.settings["sharpness"] == sharpness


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
