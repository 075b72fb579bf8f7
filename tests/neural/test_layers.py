"""The sparse layers against dense products, and the optimizer."""

import numpy as np
import pytest
import torch
from batches import one_batch
from games import load

from open_spiel_localomd import DeepLocalOMDSolver
from open_spiel_localomd._neural import layers
from open_spiel_localomd._neural.loss import loss
from open_spiel_localomd._neural.optimizer import Soap, Trained
from open_spiel_localomd._runtime.process_group import ProcessGroup
from open_spiel_localomd._runtime.ragged import Ragged, SparseRows


def outputs_and_gradients(outputs, inputs):
    weights = torch.randn(outputs.shape, generator=torch.Generator().manual_seed(1))
    gradients = torch.autograd.grad((weights * outputs).sum(), inputs)
    return [outputs, *(each.to_dense() for each in gradients)]


@pytest.mark.parametrize(("size", "share"), [(40, 0.1), (40, 0.9), (3000, 0.01)])
def test_an_input_layer_is_the_dense_product(size, share):
    rng = np.random.default_rng(0)
    dense = rng.normal(size=(9, size)) * (rng.random((9, size)) < share)
    dense[4] = 0
    layer = layers.InputLayer(size, 5, deviation=1.0)
    layer.bias.data += 1
    weights = list(layer.parameters())
    found = layer(SparseRows.from_dense(dense))
    expected = torch.tensor(dense).float() @ layer.weight + layer.bias
    with torch.no_grad():
        torch.testing.assert_close(layer(SparseRows.from_dense(dense)), expected)
    torch.testing.assert_close(
        outputs_and_gradients(found, weights), outputs_and_gradients(expected, weights)
    )


@pytest.mark.parametrize(("actions", "channels"), [(7, 1), (7, 3), (3000, 2)])
def test_an_action_layer_is_the_dense_product_at_the_legal_actions(actions, channels):
    torch.manual_seed(0)
    is_legal = torch.rand(9, actions) < 0.4
    layer = layers.ActionLayer(5, actions, channels)
    for weight in layer.parameters():
        torch.nn.init.normal_(weight)
    hidden = torch.randn(9, 5, requires_grad=True)
    inputs = [hidden, *layer.parameters()]
    found = layer(hidden, Ragged.from_mask(is_legal.numpy()))
    expected = (hidden @ layer.weight.T + layer.bias).view(9, -1, channels)[is_legal]
    torch.testing.assert_close(
        outputs_and_gradients(found, inputs),
        outputs_and_gradients(expected, inputs),
        atol=1e-3,
        rtol=1e-4,
    )


def gradients_of(solver, batch):
    """One vector for the actor, and one for the critic."""
    learner = solver._learner
    for network in (learner.actor, learner.critic):
        network.zero_grad()
    outputs = learner._forward(batch)
    targets = learner._targets(batch, outputs, learner.payoff_scale)
    loss(batch, outputs, targets).backward()
    gradients = learner._gradients(ProcessGroup())
    return [
        torch.cat(
            [g.to_dense().flatten() for n, g in gradients.items() if network in n]
        )
        for network in ("actor/", "critic/")
    ]


@pytest.mark.filterwarnings("ignore:.*no Nash guarantee")
@pytest.mark.filterwarnings("ignore:.*no information-state tensor")
@pytest.mark.parametrize(
    ("name", "features"), [("oh_hell", "auto"), ("skat", "convolution")]
)
def test_a_devices_dense_path_gives_the_same_gradients(name, features, monkeypatch):
    solver = DeepLocalOMDSolver(
        load(name), seed=0, batch_size=8, width=16, features=features
    )
    solver.run(12)
    batch = one_batch(solver.game, solver._learner.config, 8)
    sparse = gradients_of(solver, batch)
    monkeypatch.setattr(layers, "takes_sparse_path", lambda _: False)
    torch.testing.assert_close(gradients_of(solver, batch), sparse)
    assert all(each.norm() > 0.01 for each in sparse)
    solver.run(2)
    assert solver.iterations == 14


def trained(weight, rate_factor=1.0, by_rows=False):
    return Trained(
        weight=weight, rate_factor=rate_factor, momentum=0.0, by_rows=by_rows
    )


def test_the_optimizers_steps_are_white_where_the_gradients_are_not():
    generator = torch.Generator().manual_seed(0)
    turn = torch.linalg.qr(torch.randn(6, 6, generator=generator)).Q
    colour = turn * torch.logspace(-1, 0, 6)  # Its variances span a factor of 100.
    weight = torch.zeros(6, 6)
    soap = Soap({"weight": trained(weight)})
    steps = []
    for _ in range(1200):
        before = weight.clone()
        gradient = colour @ torch.randn(6, 6, generator=generator) @ colour.T
        soap.apply(soap.propose({"weight": gradient}), rate=1.0, decay=0.0)
        steps.append(weight - before)
    for side in steps[600:], [step.T for step in steps[600:]]:
        variances = torch.linalg.eigvalsh(torch.cat(side, dim=1).cov())
        assert 0.5 < variances.min() < variances.max() < 1.5


def test_a_step_has_its_weights_own_rate_and_takes_the_decay():
    plain, quick = torch.full((2, 3), 2.0)
    soap = Soap({"plain": trained(plain), "quick": trained(quick, rate_factor=3.0)})
    proposal = soap.propose({"plain": torch.ones(3), "quick": torch.ones(3)})
    soap.apply(proposal, rate=0.1, decay=0.25)
    assert [plain[0].item(), quick[0].item()] == pytest.approx([1.4, 1.2], abs=0.005)


def test_a_step_by_rows_scales_each_row_and_leaves_the_unused_ones():
    weight = torch.ones(4, 2)
    soap = Soap({"weight": trained(weight, by_rows=True)})
    gradient = torch.tensor([[0, 0], [5, -5], [0, 0], [1, 1.0]]).to_sparse(1)
    soap.apply(soap.propose({"weight": gradient}), rate=0.1, decay=0.25)
    expected = np.array([[1, 1], [0.9, 1.1], [1, 1], [0.9, 0.9]])
    assert weight.numpy() == pytest.approx(expected, abs=0.002)
