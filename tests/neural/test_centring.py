"""Centring, against a layer that really takes the mean off its inputs."""

import numpy as np
import pytest
import torch
from batches import one_batch
from games import load

from open_spiel_localomd import DeepLocalOMDSolver
from open_spiel_localomd._neural import layers
from open_spiel_localomd._neural.centring import Centring
from open_spiel_localomd._neural.optimizer import Soap, Trained
from open_spiel_localomd._runtime.ragged import SparseRows


def optimizer_of(weight, bias, by_rows):
    common = {"rate_factor": 1.0, "momentum": 0.0}
    return Soap(
        {
            "layer.weight": Trained(weight=weight, by_rows=by_rows, **common),
            "layer.bias": Trained(weight=bias, by_rows=False, **common),
        }
    )


def gradients_of(outputs, weight, bias):
    by_weight, by_bias = torch.autograd.grad(outputs.sin().sum(), [weight, bias])
    by_weight = by_weight.coalesce() if by_weight.is_sparse else by_weight
    return {"layer.weight": by_weight, "layer.bias": by_bias}


@pytest.mark.parametrize(("size", "is_sparse"), [(30, False), (30, True), (3000, True)])
def test_a_step_is_that_of_a_layer_with_centred_inputs(size, is_sparse):
    torch.manual_seed(0)
    dense = torch.rand(40, size) * (torch.rand(40, size) < 5 / size)
    layer = layers.InputLayer(size, 4, 1.0) if is_sparse else torch.nn.Linear(size, 4)
    inputs = SparseRows.from_dense(dense.numpy()) if is_sparse else dense
    by_rows = layers.has_many_rows(layer.weight)

    mean = dense.mean(dim=0)
    weight = layer.weight.detach().clone().requires_grad_()
    matrix = weight if is_sparse else weight.T
    bias = (layer.bias + mean @ matrix).detach().requires_grad_()
    plain = optimizer_of(weight, bias, by_rows)
    gradients = gradients_of((dense - mean) @ matrix + bias, weight, bias)
    plain.apply(plain.propose(gradients), rate=0.1, decay=0.0)

    centring = Centring({"layer": layer})
    with centring.observing():
        gradients = gradients_of(layer(inputs), layer.weight, layer.bias)
    optimizer = optimizer_of(layer.weight, layer.bias, by_rows)
    centring.centre(gradients)
    proposal = optimizer.propose(gradients)
    centring.uncentre(proposal)
    optimizer.apply(proposal, rate=0.1, decay=0.0)

    expected = (dense - mean) @ matrix + bias
    torch.testing.assert_close(layer(inputs), expected, atol=1e-3, rtol=0)


@pytest.mark.filterwarnings("ignore:.*no information-state tensor")
@pytest.mark.learns
def test_units_stay_alive_though_dozens_of_inputs_are_always_on():
    """Gin rummy counts the stock in unary."""
    game = load("gin_rummy")
    solver = DeepLocalOMDSolver(
        game, seed=0, width=32, batch_size=4, learning_rate=0.02
    )
    solver.run(60)
    learner = solver._learner
    batch = one_batch(game, learner.config, 32)
    inputs, _ = learner.actor.see(batch.tensors, batch.legal)
    is_active = learner.actor.direct(inputs).detach().numpy() > 0
    is_mixed = np.abs(is_active.mean(axis=0) - 0.5) < 0.49
    assert is_mixed.mean() > 0.5  # Seeds give 0.75 to 0.94, and below 0.25 uncentred.
