"""The planes that are found, and the convolution along them."""

import itertools
import random

import numpy as np
import pytest
import torch
from batches import one_batch
from copies import copies_of_policy
from games import load, rewrite
from open_spiel.python import observation

import open_spiel_localomd as osl
from open_spiel_localomd import DeepLocalOMDSolver
from open_spiel_localomd._game.inspection import layout, playouts, tensors
from open_spiel_localomd._game.inspection.planes import Planes, find_planes
from open_spiel_localomd._neural import sizing
from open_spiel_localomd._neural.convolution import Convolution
from open_spiel_localomd._runtime.ragged import Ragged, SparseRows

pytestmark = [
    pytest.mark.filterwarnings("ignore:.*no information-state tensor"),
    pytest.mark.filterwarnings("ignore:.*no Nash guarantee"),
]


def planes_of(name):
    game = load(name)
    return find_planes(game, tensors.required_form(game))


def test_the_planes_of_gin_rummy_are_those_that_its_observer_names():
    observer = observation.make_observation(load("gin_rummy"))
    observer.tensor[:] = np.arange(len(observer.tensor))
    named = observer.dict
    planes = [*named["private_hand"], named["upcard"], named["discard_pile"]]
    assert planes_of("gin_rummy").inputs.tolist() == np.array(planes).tolist()


def test_cards_that_are_only_dealt_have_planes_too():
    """Its tensor has the player, the private cards and the public cards."""
    expected = Planes(starts=(2, 26), items=24, are_actions=False)
    assert planes_of("universal_poker") == expected


@pytest.mark.parametrize(
    "name", ["leduc_poker", "gomoku(size=5)", "backgammon", "dou_dizhu", "euchre"]
)
def test_a_game_that_deals_few_items_or_has_under_two_planes_gets_none(name):
    assert planes_of(name) is None


def small_convolution():
    torch.manual_seed(0)
    convolution = Convolution(
        Planes(starts=(1, 9), items=6, are_actions=True), size=17, width=5
    )
    for weight in convolution.parameters():
        torch.nn.init.normal_(weight, std=0.3)
    return convolution


def test_the_sparse_loops_and_their_gradients_are_pytorchs_convolution():
    convolution = small_convolution()
    dense = torch.randn(9, 17) * (torch.rand(9, 17) < 0.4)
    dense[4] = 0
    is_legal = torch.rand(9, 8) < 0.5  # The last two actions are no items.
    inputs = SparseRows.from_dense(dense.numpy())
    found = [
        convolution(inputs),
        convolution.at_actions(inputs, Ragged.from_mask(is_legal.numpy())),
    ]
    padded = torch.nn.functional.pad(convolution.dense_patterns(dense), (0, 0, 0, 2))
    expected = [convolution.dense_summary(dense), padded[is_legal]]
    for outputs in found, expected:
        total = sum(each.sin().sum() for each in outputs)
        outputs += torch.autograd.grad(total, list(convolution.parameters()))
    torch.testing.assert_close(found, expected, atol=1e-3, rtol=1e-3)


def test_a_pattern_is_the_same_wherever_it_lies():
    dense = torch.zeros(2, 17)
    dense[0, [1, 2, 12]] = dense[1, [3, 4, 14]] = 1
    first, moved = small_convolution().dense_patterns(dense)
    torch.testing.assert_close(first[:-2], moved[2:])
    assert not torch.allclose(first, moved)


def test_full_planes_move_the_mean_response_only_by_the_items_own_marks():
    convolution = small_convolution()
    with torch.no_grad():
        convolution.weight.view(2, 11, -1)[:, 5] = 0
        convolution.bias.fill_(100)  # So the ReLU cuts nothing off.
    patterns = convolution.dense_patterns(torch.ones(1, 17))[0]
    assert patterns.mean(dim=0).tolist() == pytest.approx([100] * 16, abs=1e-3)
    assert patterns.std(dim=0).min() > 0.1


@pytest.fixture(scope="module")
def solver():
    solver = DeepLocalOMDSolver(load("skat"), seed=0, width=8, batch_size=8)
    solver.run(12)
    assert solver._learner.average.pattern_head.worth.weight.abs().max() > 0
    return solver


def answers(policy):
    states = playouts.decisions(policy.game, random.Random(0).random)
    return [policy.action_probabilities(each) for each in itertools.islice(states, 20)]


def test_a_run_and_its_policy_keep_their_planes(solver, tmp_path, monkeypatch):
    monkeypatch.setattr("open_spiel_localomd._solvers.deep.find_layout", None)
    policy = solver.average_policy()
    for each in copies_of_policy(solver, tmp_path):
        assert answers(each) == answers(policy)


@pytest.mark.parametrize(
    "change",
    [
        {"starts": [0, 10]},
        {"starts": [-1]},
        {"starts": [290]},
        {"starts": []},
        {"starts": ["0"]},
        {"starts": [0], "items": 40},  # Skat has 39 actions.
        {"are_actions": None},
        {"rows": 4},
    ],
)
def test_a_file_with_impossible_planes_is_refused(solver, change, tmp_path):
    def edit(header):
        return header | {"planes": header["planes"] | change}

    solver.average_policy().save(tmp_path / "policy")
    with pytest.raises(ValueError, match="bad planes"):
        osl.load_policy(rewrite(tmp_path / "policy", "header.json", edit))


def test_a_critic_that_stops_opposing_keeps_its_values():
    solver = DeepLocalOMDSolver(load("gin_rummy"), seed=0, width=8, batch_size=4)
    learner = solver._learner
    torch.manual_seed(0)
    torch.nn.init.normal_(learner.critic.pattern_head.worth.weight)
    batch = one_batch(solver.game, learner.config, 4)
    before = learner._forward(batch).q
    learner.stop_opposing()
    expected = torch.hstack([before, -before])
    torch.testing.assert_close(learner._forward(batch).q, expected, atol=1e-4, rtol=0)
    assert before.abs().max() > 0.01


def test_a_batch_leaves_room_for_the_convolution(monkeypatch):
    def batch_size():
        return DeepLocalOMDSolver(load("skat"), width=8).settings["batch_size"]

    monkeypatch.setattr(sizing, "_BATCH_BYTES", 2**23)
    with_planes = batch_size()
    monkeypatch.setattr(layout, "find_planes", lambda game, form: None)
    assert with_planes < batch_size()
