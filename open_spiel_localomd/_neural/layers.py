"""Linear layers whose cost follows the inputs that are not 0, or the legal actions.

Each has one row of weights for each input or action. On a CPU it touches only the rows
that a batch uses. On any other device it is the plain dense product.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from open_spiel_localomd._features.base import Inputs
from open_spiel_localomd._neural.sparse_products import (
    add_transposed_product,
    sampled_product,
)
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.ragged import Ragged, SparseRows

_MANY_ROWS = 2048


def has_many_rows(weight: Tensor) -> bool:
    """Whether a layer's gradient is sparse, so that its step is cheap too."""
    return len(weight) > _MANY_ROWS


def takes_sparse_path(weight: Tensor) -> bool:
    return weight.is_cpu


def _product(pattern: Ragged, values: Tensor, weight: Tensor) -> Tensor:
    """sparse @ weight."""
    return nn.functional.embedding_bag(
        torch.from_numpy(pattern.ids),
        weight.detach(),
        torch.from_numpy(pattern.offsets),
        mode="sum",
        per_sample_weights=values,
        include_last_offset=True,
    )


def _transposed_product(
    pattern: Ragged, values: Array, dense: Tensor, like: Tensor
) -> Tensor:
    """sparseᵀ @ dense, as the gradient of the weights `like`."""

    def product(ids: Array, size: int) -> Tensor:
        out = dense.new_zeros(size, dense.shape[1])
        rows = dense.detach().contiguous().numpy()
        add_transposed_product(pattern.offsets, ids, values, rows, out.numpy())
        return out

    if not has_many_rows(like):
        return product(pattern.ids, len(like))
    is_used = np.zeros(len(like), bool)
    is_used[pattern.ids] = True
    used = np.flatnonzero(is_used)
    places = np.cumsum(is_used) - 1
    gradient = product(places[pattern.ids], len(used))
    return sparse_rows(torch.from_numpy(used), gradient, like.shape)


def sparse_rows(rows: Tensor, values: Tensor, shape: torch.Size) -> Tensor:
    """A sparse matrix with these `values` in its sorted `rows`."""
    return torch.sparse_coo_tensor(
        rows[None], values, shape, is_coalesced=True, check_invariants=False
    )


def _sampled_product(wanted: Ragged, hidden: Tensor, weight: Tensor) -> Tensor:
    """hidden @ weightᵀ, at the wanted entries alone."""
    outputs = np.empty(len(wanted.ids), np.float32)
    sampled_product(
        wanted.offsets,
        wanted.ids,
        hidden.detach().contiguous().numpy(),
        weight.detach().numpy(),
        outputs,
    )
    return torch.from_numpy(outputs)


class _SparseInputs(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, weight: Tensor, inputs: SparseRows) -> Tensor:
        context.save_for_backward(weight)
        context.inputs = inputs
        return _product(inputs, torch.from_numpy(inputs.values), weight)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, None]:
        (weight,) = context.saved_tensors
        inputs = context.inputs
        return _transposed_product(inputs, inputs.values, gradient, weight), None


class _SparseOutputs(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, hidden: Tensor, weight: Tensor, wanted: Ragged) -> Tensor:
        context.save_for_backward(hidden, weight)
        context.wanted = wanted
        return _sampled_product(wanted, hidden, weight)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, Tensor, None]:
        hidden, weight = context.saved_tensors
        gradient = gradient.contiguous()
        by_hidden = _product(context.wanted, gradient, weight)
        by_weight = _transposed_product(
            context.wanted, gradient.numpy(), hidden, weight
        )
        return by_hidden, by_weight, None


def linear(inputs: int, outputs: int, deviation: float) -> nn.Linear:
    layer = nn.Linear(inputs, outputs)
    nn.init.normal_(layer.weight, std=deviation)
    nn.init.zeros_(layer.bias)
    return layer


class InputLayer(nn.Module):
    """From inputs [n, size] to [n, width]."""

    def __init__(self, size: int, width: int, deviation: float) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.randn(size, width).mul_(deviation))
        self.bias = nn.Parameter(torch.zeros(width))

    def forward(self, inputs: Inputs) -> Tensor:
        weight = self.weight
        if isinstance(inputs, Tensor):
            return torch.addmm(self.bias, inputs, weight)
        if torch.is_grad_enabled():
            sums = _SparseInputs.apply(weight, inputs)
        else:
            sums = _product(inputs, torch.from_numpy(inputs.values), weight)
        return sums.add_(self.bias)


class ActionLayer(nn.Module):
    """From [n, width] to [pairs, channels]: some numbers for each legal action."""

    def __init__(self, width: int, actions: int, channels: int) -> None:
        super().__init__()
        self.channels = channels
        self.weight = nn.Parameter(torch.zeros(actions * channels, width))
        self.bias = nn.Parameter(torch.zeros(actions * channels))

    def forward(self, hidden: Tensor, legal: Ragged | None) -> Tensor:
        """Without `legal`, it is [n, actions, channels]."""
        if legal is None:
            outputs = nn.functional.linear(hidden, self.weight, self.bias)
            return outputs.unflatten(1, (-1, self.channels))
        wanted = legal
        if self.channels > 1:
            rows = self.channels * legal.ids[:, None] + np.arange(self.channels)
            wanted = Ragged(offsets=self.channels * legal.offsets, ids=rows.ravel())
        ids = torch.as_tensor(wanted.ids, device=hidden.device)
        weight = self.weight
        if not takes_sparse_path(weight):
            decisions = torch.as_tensor(wanted.rows, device=hidden.device)
            outputs = (hidden @ weight.T)[decisions, ids]
        elif torch.is_grad_enabled():
            outputs = _SparseOutputs.apply(hidden, weight, wanted)
        else:
            outputs = _sampled_product(wanted, hidden, weight)
        return (outputs + self.bias.index_select(0, ids)).view(-1, self.channels)


class PatternHead(nn.Module):
    """Scores each action by the numbers that the features have for it, its *patterns*.

    What each is worth depends on the decision. All actions share these weights, whereas
    an `ActionLayer` has a row for each.
    """

    def __init__(self, width: int, size: int, channels: int) -> None:
        super().__init__()
        self.worth = linear(width, size * channels, deviation=0.0)

    def forward(self, hidden: Tensor, patterns: Tensor, legal: Ragged | None) -> Tensor:
        """In the shape of an `ActionLayer`'s outputs."""
        worth = self.worth(hidden).unflatten(1, (patterns.shape[-1], -1))
        if legal is None:
            return patterns @ worth
        worth = worth.index_select(0, torch.as_tensor(legal.rows, device=worth.device))
        return (worth * patterns[:, :, None]).sum(dim=1)


def log_softmax(logits: Tensor, legal: Ragged) -> Tensor:
    """Over each decision's legal actions."""
    rows = torch.as_tensor(legal.rows, device=logits.device)
    zeros = logits.new_zeros(len(legal))
    largest = zeros.scatter_reduce(0, rows, logits.detach(), "amax", include_self=False)
    shifted = logits - largest.index_select(0, rows)
    totals = zeros.index_add(0, rows, shifted.exp())
    return shifted - totals.log().index_select(0, rows)
