"""Trains each layer as if the batch's mean had been taken off its inputs.

An input that is nearly always on acts as a second bias. A tensor may have dozens, and
a step moves all their weights the same way. That shifts a unit's input at every
decision alike, and soon so far below 0 that the unit is dead: it is never active
again, and so gets no gradient.

So we write a layer W·x + b as W·(x - m) + c, where m is the mean input, and take the
step in W and c (Schraudolph 1998). The layer still stores W and b = c - W·m.
"""

import contextlib
import functools
from collections.abc import Iterator, Mapping

import numpy as np
import torch
from torch import Tensor, nn

from open_spiel_localomd._neural import layers
from open_spiel_localomd._neural.optimizer import Proposal
from open_spiel_localomd._runtime.process_group import ProcessGroup
from open_spiel_localomd._runtime.ragged import SparseRows

Layer = layers.InputLayer | nn.Linear


def _by_inputs(layer: Layer, matrix: Tensor) -> Tensor:
    """A view of the layer's weights, or of a change to them, with a row per input."""
    return matrix if isinstance(layer, layers.InputLayer) else matrix.T


def _mean_row(inputs: SparseRows | Tensor) -> Tensor:
    if isinstance(inputs, Tensor):
        return inputs.detach().mean(dim=0)
    sums = np.bincount(inputs.ids, inputs.values, minlength=inputs.size)
    return torch.from_numpy((sums / len(inputs)).astype(np.float32))


class Centring:
    """That of one step. A layer's mean input is 0 until it has been `observing`."""

    def __init__(self, named_layers: Mapping[str, Layer]) -> None:
        """The optimizer knows a layer's weights as <name>.weight and <name>.bias."""
        self._layers = named_layers
        self._means = {
            name: layer.weight.new_zeros(len(_by_inputs(layer, layer.weight)))
            for name, layer in named_layers.items()
        }

    @contextlib.contextmanager
    def observing(self) -> Iterator[None]:
        """Notes the mean inputs of the passes that will have a gradient."""
        with contextlib.ExitStack() as hooks:
            for name, layer in self._layers.items():
                observe = functools.partial(self._observe, name)
                hooks.enter_context(layer.register_forward_pre_hook(observe))
            yield

    def _observe(
        self, name: str, _: nn.Module, arguments: tuple[SparseRows | Tensor]
    ) -> None:
        if torch.is_grad_enabled():
            self._means[name].copy_(_mean_row(*arguments))

    def average_over(self, group: ProcessGroup) -> None:
        """Takes the means of all the processes' batches, as their gradients do."""
        means = group.all_reduce_mean(list(self._means.values()))
        self._means = dict(zip(self._means, means, strict=True))

    def centre(self, gradients: Mapping[str, Tensor]) -> None:
        """Changes the gradients by W and b into those by W and c, in place."""
        for name, layer in self._layers.items():
            gradient = gradients[f"{name}.weight"]
            means = self._means[name]
            if gradient.is_sparse:  # Any other row's input was 0 throughout.
                means = means[gradient.indices()[0]]
                gradient = gradient.values()
            _by_inputs(layer, gradient).addr_(
                means, gradients[f"{name}.bias"], alpha=-1
            )

    def uncentre(self, proposal: Proposal) -> None:
        """Changes a step in W and c into one in W and b, in place."""
        for name, layer in self._layers.items():
            change = proposal[f"{name}.weight"]
            means = self._means[name]
            if change.rows is not None:
                means = means[change.rows]
            shift = means @ _by_inputs(layer, change.direction)
            proposal[f"{name}.bias"].direction.sub_(shift)
