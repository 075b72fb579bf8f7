"""The convolution along the planes of a tensor."""

import numpy as np
import pytest
import torch
from batches import one_batch
from games import load

from open_spiel_localomd import DeepLocalOMDSolver
from open_spiel_localomd._features.cards.filters import Filters
from open_spiel_localomd._neural import sizing
from open_spiel_localomd._runtime.ragged import Ragged, SparseRows

pytestmark = [
    pytest.mark.filterwarnings("ignore:.*no information-state tensor"),
    pytest.mark.filterwarnings("ignore:.*no Nash guarantee"),
]


def small_convolution():
    torch.manual_seed(0)
    inputs = np.array([[1], [9]]) + np.arange(6)
    convolution = Filters(inputs, actions=8, size=17, width=5)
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
    expected = [convolution(dense), convolution.at_actions(dense, None)[is_legal]]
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
    def batch_size(features):
        return DeepLocalOMDSolver(load("skat"), width=8, features=features).settings[
            "batch_size"
        ]

    monkeypatch.setattr(sizing, "_BATCH_BYTES", 2**23)
    assert batch_size("convolution") < batch_size("plain")
