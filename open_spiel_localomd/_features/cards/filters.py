"""A convolution along the planes of a tensor, which finds patterns among their items.

A plain layer must learn a pattern such as three cards in a row anew for each card. A
filter here has one weight for each plane and each *distance* between two items, so what
it learns at one card holds at all. It spans the whole plane, because nothing tells us
whether a neighbour in rank or in suit is 1, 4 or 13 places away.

A *mark* is an input of a plane that is not 0, such as a card in the hand. On a CPU the
cost follows the marks.
"""

import functools
import itertools
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from open_spiel_localomd._features.base import FeatureLayer, Inputs
from open_spiel_localomd._features.cards.filter_loops import (
    FILTERS,
    add_products,
    add_responses,
)
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.ragged import Ragged, SparseRows

_FILTER_DEVIATION = 0.025
# Saved weights assume these two, so a change needs a new version of the files.
_FILTER_SCALE = 4.0  # On their weights, and so on their rate: patterns show far sooner.
_SUM_SCALE = 0.3  # On the sums of patterns.


def _array(tensor: Tensor) -> Array:
    return tensor.detach().contiguous().numpy()


class _Convolved(torch.autograd.Function):
    """[entries, filters]: each filter's response at the `wanted` items."""

    @staticmethod
    def forward(
        context: Any, filters: Tensor, marks: SparseRows, wanted: Ragged
    ) -> Tensor:
        context.shape = filters.shape
        context.add = functools.partial(
            add_responses,
            (marks.offsets, marks.ids, marks.values),
            (wanted.offsets, wanted.ids),
            items=(filters.shape[1] + 1) // 2,
        )
        responses = filters.new_zeros(len(wanted.ids), FILTERS)
        context.add(_array(filters), responses.numpy(), is_backward=False)
        return responses

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        by_filters = gradient.new_zeros(context.shape)
        context.add(by_filters.numpy(), _array(gradient), is_backward=True)
        return by_filters, None, None


class _Summed(torch.autograd.Function):
    """[n·planes, filters]: the patterns at each plane's marks, with their weights."""

    @staticmethod
    def forward(
        context: Any, patterns: Tensor, item_weights: Tensor, marks: SparseRows
    ) -> Tensor:
        count = marks.size // len(item_weights)
        planes, items = np.divmod(marks.ids, len(item_weights))
        context.groups = count * marks.rows + planes
        context.values = marks.values
        context.factors = (
            (_array(patterns), np.arange(len(patterns))),
            (_array(item_weights), items),
        )
        sums = patterns.new_zeros(len(marks) * count, FILTERS)
        add_products((sums.numpy(), context.groups), marks.values, *context.factors)
        return sums

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        by_sums = _array(gradient), context.groups
        gradients = []  # Each factor's is the product of the rest.
        for (factor, rows), other in itertools.permutations(context.factors):
            gradients.append(gradient.new_zeros(factor.shape))
            add_products((gradients[-1].numpy(), rows), context.values, by_sums, other)
        return *gradients, None


def _distance_shares(items: int) -> Tensor:
    """[distance, 1]: how often two different items lie so far apart."""
    pairs = items - torch.arange(1 - items, items).abs()
    pairs[items - 1] = 0
    return (pairs / pairs.sum())[:, None]


class Filters(FeatureLayer):
    """An item's *patterns* are its filters' responses, after a ReLU."""

    inputs: Tensor
    distance_shares: Tensor

    def __init__(self, inputs: Array, actions: int, size: int, width: int) -> None:
        """`inputs` [plane, item] are their places. The items begin the `actions`."""
        super().__init__()
        count, self._items = inputs.shape
        self._actions = actions
        self.action_size = FILTERS if actions else 0
        distances = 2 * self._items - 1
        first_weights = _FILTER_DEVIATION * torch.randn(count * distances, FILTERS)
        self.weight = nn.Parameter(first_weights)
        self.bias = nn.Parameter(torch.zeros(FILTERS))
        self.item_weights = nn.Parameter(torch.ones(self._items, FILTERS))
        self.output = nn.Linear(count * FILTERS, width)
        nn.init.normal_(self.output.weight, std=0.1)
        nn.init.zeros_(self.output.bias)
        self.register_buffer("inputs", torch.tensor(inputs), persistent=False)
        shares = _distance_shares(self._items)
        self.register_buffer("distance_shares", shares, persistent=False)
        self._mark_of_input = np.full(size, -1)
        self._mark_of_input[inputs.ravel()] = np.arange(inputs.size)

    def _filters(self) -> Tensor:
        """[plane, distance, filter]. Marks at random add 0 to a response on average.

        So a step cannot shift every response alike, which would kill the filter: see
        centring.py. An item's own mark, at distance 0, is left free.
        """
        shares = self.distance_shares
        weights = self.weight.view(-1, len(shares), FILTERS)
        means = (weights * shares).sum(dim=1, keepdim=True)
        return _FILTER_SCALE * (weights - means * (shares > 0))

    def _marks(self, inputs: SparseRows) -> SparseRows:
        """The planes alone, end to end."""
        ids = self._mark_of_input.take(inputs.ids)
        kept = np.flatnonzero(ids >= 0)
        return SparseRows(
            offsets=np.searchsorted(kept, inputs.offsets),
            ids=ids.take(kept),
            values=inputs.values.take(kept),
            size=self.inputs.numel(),
        )

    def _patterns(self, marks: SparseRows, items: Ragged) -> Tensor:
        return _Convolved.apply(self._filters(), marks, items).add_(self.bias).relu_()

    def forward(self, inputs: Inputs) -> Tensor:
        """From the sum of the patterns at each plane's marks."""
        if isinstance(inputs, Tensor):
            weighted = self.item_weights * self.dense_patterns(inputs)
            sums = inputs[:, self.inputs] @ weighted
        else:
            marks = self._marks(inputs)
            items = Ragged(offsets=marks.offsets, ids=marks.ids % self._items)
            sums = _Summed.apply(self._patterns(marks, items), self.item_weights, marks)
        return self.output(_SUM_SCALE * sums.reshape(-1, self.output.in_features))

    def at_actions(self, inputs: Inputs, actions: Ragged | None) -> Tensor:
        """Their patterns, or 0 for an action that is no item."""
        if isinstance(inputs, Tensor):
            padding = 0, 0, 0, self._actions - self._items
            patterns = nn.functional.pad(self.dense_patterns(inputs), padding)
            return patterns if actions is None else patterns[actions.rows, actions.ids]
        assert actions is not None
        items = Ragged(actions.offsets, np.minimum(actions.ids, self._items - 1))
        is_item = torch.from_numpy(actions.ids < self._items)
        return self._patterns(self._marks(inputs), items) * is_item[:, None]

    def dense_patterns(self, inputs: Tensor) -> Tensor:
        """[n, item, filter], from [n, size]."""
        responses = nn.functional.conv1d(
            inputs[:, self.inputs],
            self._filters().permute(2, 0, 1).flip(2),
            self.bias,
            padding=self._items - 1,
        )
        return responses.relu().transpose(1, 2)
