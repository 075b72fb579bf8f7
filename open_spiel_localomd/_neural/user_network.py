"""A user's module in the place of our first layers, and what we check of it."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from open_spiel_localomd._neural.torch_state import seeded
from open_spiel_localomd._runtime.arrays import Array

Factory = Callable[[tuple[int, ...], int], nn.Module]

_TRIED_ROWS = 6
_TOLERANCE = 1e-4  # As a share of the largest output.


def _copied(module: nn.Module, memo: dict[int, Any]) -> nn.Module:
    """`deepcopy`, which alone refuses a computed tensor such as `weight_norm` keeps."""
    for part in module.modules():
        for value in [*vars(part).values(), *part.buffers(recurse=False)]:
            if isinstance(value, Tensor) and not value.is_leaf:
                memo[id(value)] = value.detach().clone()
    return copy.deepcopy(module, memo)


class UserNetwork(nn.Module):
    """Gives the module dense inputs in their shape, and checks its outputs.

    The module is always in evaluation mode.
    """

    def __init__(self, factory: Factory, shape: tuple[int, ...], outputs: int) -> None:
        super().__init__()
        module = factory(shape, outputs)
        if not isinstance(module, nn.Module):
            raise TypeError(
                f"network returned {type(module).__name__}: it must return a "
                "torch.nn.Module, given the tensor's shape and the number of outputs."
            )
        self.module = _copied(module, {}).cpu().eval()
        self._shape = shape
        self._outputs = outputs
        for layer in self.module.modules():
            # cuDNN gives these no gradient in evaluation mode.
            if isinstance(layer, nn.RNNBase):
                layer.dropout = 0.0
                layer.train()
        try:
            with torch.no_grad():  # This also gives lazy layers their weights.
                self(torch.zeros(2, *shape).flatten(1))
        except (RuntimeError, IndexError) as error:
            raise self._misfit(f"fails with: {str(error).splitlines()[0]}") from error

    def __deepcopy__(self, memo: dict[int, Any]) -> "UserNetwork":
        _copied(self.module, memo)
        twin = object.__new__(type(self))
        vars(twin).update(copy.deepcopy(vars(self), memo))
        return twin

    def _misfit(self, what: str) -> ValueError:
        return ValueError(
            f"Your network must map the shape {['n', *self._shape]} to "
            f"{['n', self._outputs]}, but it {what}. Build it from both arguments."
        )

    def forward(self, tensors: Tensor) -> Tensor:
        # The copy is for a module that writes to its input.
        result = self.module(tensors.unflatten(1, self._shape).clone())
        if getattr(result, "shape", None) != (tensors.shape[0], self._outputs):
            raise self._misfit(f"gives {list(getattr(result, 'shape', []))}")
        return result.float()


def _answers(network: UserNetwork, tensors: Tensor) -> Tensor:
    with seeded(0):  # For a module that adds noise.
        return network(tensors)


def _differ(first: Tensor, second: Tensor) -> bool:
    return bool((first - second).abs().max() > _TOLERANCE * first.abs().max())


def _shake(network: UserNetwork) -> None:
    """Moves the weights as training will, since a layer of zeros would hide a fault."""
    for weight in network.parameters():
        if weight.requires_grad:
            weight.add_(0.05 * torch.randn(weight.shape).to(weight))


def _check_rows_apart(network: UserNetwork, tensors: Tensor) -> None:
    """Changes every other row, and expects the same answers in the rest."""
    before = _answers(network, tensors)
    for parity in (0, 1):
        is_kept = torch.arange(len(tensors)) % 2 == parity
        for others in (tensors.roll(1, 0), torch.zeros_like(tensors)):
            after = _answers(network, torch.where(is_kept[:, None], tensors, others))
            if _differ(before[is_kept], after[is_kept]):
                raise ValueError(
                    "Your network mixes its rows: its answer for one tensor depends "
                    "on the others in the batch, which would leak one player's hidden "
                    "information to another. Treat each row alone: give attention and "
                    "recurrent layers batch_first=True, and use LayerNorm in the place "
                    "of batch statistics."
                )


def _unstorable(cause: str, remedy: str) -> ValueError:
    return ValueError(f"Your network could not be saved, because {cause}: {remedy}.")


def _check_state(network: UserNetwork) -> None:
    for name, value in network.module.state_dict().items():
        is_plain = isinstance(value, Tensor) and value.layout == torch.strided
        if not is_plain or value.is_quantized:
            raise _unstorable(
                f"{name} in its state_dict is not a dense tensor", "keep it in a buffer"
            )
    for name, weight in network.module.named_parameters():
        if weight.requires_grad and (
            weight.is_complex() or not weight.isfinite().all()
        ):
            raise ValueError(
                f"The weight {name} of your network is complex or not finite, and "
                "cannot be trained: make it real and finite, or make it a buffer."
            )


def _check_restored(network: UserNetwork, fresh: UserNetwork, tensors: Tensor) -> None:
    """Loading builds the module anew, and gives it nothing but the `state_dict`."""
    expected = _answers(network, tensors)
    try:
        fresh.load_state_dict(network.state_dict())
    except RuntimeError as error:
        raise _unstorable(
            "its state_dict changes its names or shapes", "keep those fixed"
        ) from error
    if _differ(expected, _answers(fresh, tensors)):
        raise _unstorable(
            "a new one with the same state_dict gives other answers",
            "keep any random tensor in a persistent buffer, by register_buffer",
        )


@torch.no_grad()
def check(actor: Any, examples: Array) -> None:
    """Raises unless the modules treat each row alone, and can be saved and loaded.

    `examples` are some of the game's own tensors, [n, size].
    """
    form = actor.form
    examples = np.resize(examples, (_TRIED_ROWS, examples.shape[1]))
    examples = np.pad(examples, [(0, 0), (0, form.size - form.of_game.size)])
    tensors, _ = actor.encoding.dense(torch.from_numpy(examples))
    arguments = actor.factory, actor.encoding.shape, actor.width
    with seeded(1):
        network = UserNetwork(*arguments)
        _check_state(network)
        _shake(network)
        fresh = UserNetwork(*arguments)
    _check_rows_apart(network, tensors)
    _check_restored(network, fresh, tensors)
