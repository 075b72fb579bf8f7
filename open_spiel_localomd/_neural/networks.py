"""The actor, which sees one player's tensor, and the critic, which sees everyone's."""

import copy
import dataclasses

import numpy as np
import torch
from torch import Tensor, nn

from open_spiel_localomd._game.inspection.tensors import TensorForm
from open_spiel_localomd._neural.layers import ActionLayer, InputLayer
from open_spiel_localomd._neural.user_network import Factory, UserNetwork
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.ragged import Ragged, SparseRows

_INPUT_DEVIATION = 0.04  # Small first weights leave little noise to be unlearned.


def _linear(inputs: int, outputs: int, deviation: float) -> nn.Linear:
    layer = nn.Linear(inputs, outputs)
    nn.init.normal_(layer.weight, std=deviation)
    nn.init.zeros_(layer.bias)
    return layer


def _first_layer(form: TensorForm, width: int, factory: Factory | None) -> nn.Module:
    if factory is not None:
        return UserNetwork(factory, form.shape, width)
    return InputLayer(form.size, width, _INPUT_DEVIATION)


def _encoder(form: TensorForm, width: int, factory: Factory | None) -> nn.Module:
    first = _first_layer(form, width, factory)
    if factory is not None:
        return first
    second = _linear(width, width, width**-0.5)
    return nn.Sequential(first, nn.ReLU(inplace=True), second, nn.ReLU(inplace=True))


def _add_embedding(hidden: Tensor, embedding: Tensor, ids: Array) -> Tensor:
    """Adds the rows `ids` of a small embedding."""
    rows = torch.as_tensor(ids, device=hidden.device)
    if not torch.is_grad_enabled():
        return hidden.add_(embedding.index_select(0, rows))
    # A product has a far quicker gradient than a look-up.
    one_hot = nn.functional.one_hot(rows, len(embedding)).to(hidden.dtype)
    return torch.addmm(hidden, one_hot, embedding)


class Actor(nn.Module):
    """Logits from the mover's tensor and seat, and from nothing else.

    Its `encoder` is not trained here, but is a Polyak average of the critic's. What
    decides a payoff, such as the strength of a hand, is far easier to learn from there.
    """

    input_scales: Tensor
    cutoff = 0.0  # For its policy, and not for training: see `distributions.trimmed`.

    def __init__(self, form: TensorForm, width: int, factory: Factory | None) -> None:
        super().__init__()
        self.form = form
        self.width = width
        self.factory = factory
        self.register_buffer("input_scales", torch.ones(form.size))
        self.encoder = _encoder(form, width, factory)
        self.direct = _first_layer(form, width, factory)
        self.features = _linear(width, width, width**-0.5)
        self.player_embedding = nn.Parameter(0.1 * torch.randn(form.players, width))
        self.hidden = _linear(width, width, width**-0.5)
        self.head = ActionLayer(width, form.actions, channels=1)

    @property
    def device(self) -> torch.device:
        return self.input_scales.device

    @property
    def is_dense(self) -> bool:
        """Whether it takes whole tensors, as a user's network and a device do."""
        return self.factory is not None or self.device.type != "cpu"

    def scaled(self, tensors: SparseRows) -> SparseRows:
        """Our own layers get each input over its scale, and in logarithms beyond 1."""
        if self.factory is not None:
            return tensors
        values = tensors.values / as_array(self.input_scales).take(tensors.ids)
        sizes = np.abs(values)
        if sizes.max(initial=0) > 1:
            large = np.flatnonzero(sizes > 1)
            values[large] = np.copysign(1 + np.log(sizes[large]), values[large])
        return dataclasses.replace(tensors, values=values)

    def forward(self, inputs: SparseRows, players: Array) -> Tensor:
        """What the `head` reads, [n, width], from `scaled` tensors [n, size]."""
        with torch.no_grad():
            features = nn.functional.layer_norm(self.encoder(inputs), (self.width,))
        hidden = self.features(features).add_(self.direct(inputs))
        hidden = _add_embedding(hidden, self.player_embedding, players).relu_()
        return self.hidden(hidden).relu_()

    @torch.no_grad()
    def logits(self, tensors: SparseRows, players: Array, legal: Ragged) -> Array:
        """For play, from tensors as the game gives them."""
        if not len(tensors):
            return np.zeros(0, np.float32)
        hidden = self(self.scaled(tensors), players)
        logits = as_array(self.head(hidden, legal)).ravel()
        if not np.isfinite(logits).all():
            raise not_finite("The network's output")
        return logits


class Critic(nn.Module):
    """Q(h, a) for each channel, from every player's tensor through one encoder.

    Tensors and channels are both in the order of play from the mover on. It is also
    told the last `recall` moves.
    """

    def __init__(self, actor: Actor, channels: int, recall: int) -> None:
        super().__init__()
        form = actor.form
        width = actor.width
        self.encoder = copy.deepcopy(actor.encoder)
        self.joint = _linear(form.seats * width, width, width**-0.5)
        self.player_embedding = nn.Parameter(0.1 * torch.randn(form.players, width))
        self.moves = nn.ModuleList(
            nn.Embedding(1 + form.actions, width) for _ in range(recall)
        )
        self.value = _linear(width, channels, 0.0)
        self.advantages = ActionLayer(width, form.actions, channels)

    def forward(self, inputs: SparseRows, players: Array, last_moves: Array) -> Tensor:
        """What `q` reads, [n, width], from scaled tensors [n·seats, size]."""
        features = self.encoder(inputs).reshape(len(players), -1)
        hidden = _add_embedding(self.joint(features), self.player_embedding, players)
        moves = torch.as_tensor(last_moves + 1, device=hidden.device)
        for age, embedding in enumerate(self.moves):
            hidden = hidden + embedding(moves[:, age])
        return hidden.relu_()

    def q(self, hidden: Tensor, actions: Ragged) -> Tensor:
        """[entries, channel]: the values of some actions at each decision."""
        decisions = torch.as_tensor(actions.rows, device=hidden.device)
        values = self.value(hidden).index_select(0, decisions)
        return values + self.advantages(hidden, actions)

    @torch.no_grad()
    def add_rivals_channel(self) -> None:
        """Gives a critic of one channel a second, which starts as its opposite."""
        for layer in (self.value, self.advantages):
            for name, weight in list(layer.named_parameters()):
                both = torch.stack([weight, -weight], dim=1).flatten(0, 1)
                setattr(layer, name, nn.Parameter(both))
        self.value.out_features = self.advantages.channels = 2


def not_finite(what: str) -> ValueError:
    return ValueError(
        f"{what} is NaN or infinite. The last good weights are kept: check your "
        "network, or lower learning_rate."
    )


@torch.no_grad()
def polyak_update(slow: nn.Module, fast: nn.Module, share: float) -> None:
    """Moves a network's weights a share of the way to another's."""
    for old, new in zip(slow.parameters(), fast.parameters(), strict=True):
        if new.requires_grad:  # A user's frozen weight may be an integer, or infinite.
            old.lerp_(new, share)


@torch.no_grad()
def copy_weights(source: nn.Module, into: nn.Module) -> None:
    for new, old in zip(source.parameters(), into.parameters(), strict=True):
        old.copy_(new)


def as_array(tensor: Tensor) -> Array:
    return tensor.numpy(force=True)
