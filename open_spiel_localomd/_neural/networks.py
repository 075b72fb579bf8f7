"""The actor, which sees one player's tensor, and the critic, which sees everyone's."""

import copy
import dataclasses
import functools
from contextlib import AbstractContextManager, nullcontext

import numpy as np
import torch
from torch import Tensor, nn

from open_spiel_localomd._features.base import FeatureLayer, Inputs, Seen
from open_spiel_localomd._game.inspection.tensors import TensorForm
from open_spiel_localomd._neural import layers
from open_spiel_localomd._neural.encoding import Encoding
from open_spiel_localomd._neural.feature_record import Features
from open_spiel_localomd._neural.layers import (
    ActionLayer,
    InputLayer,
    PatternHead,
    linear,
)
from open_spiel_localomd._neural.user_network import Factory, UserNetwork
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.ragged import Ragged, SparseRows

_INPUT_DEVIATION = 0.04  # Small first weights leave little noise to be unlearned.


class Averaged(nn.Module):
    """A network whose weights are averaged in every round, and so are listed once."""

    @functools.cached_property
    def weights(self) -> list[nn.Parameter]:
        return list(self.parameters())


class Encoder(nn.Sequential, Averaged):
    """From one player's inputs to [n, width]. Its first layer holds the features'."""

    @functools.cached_property
    def _feature_layers(self) -> list[FeatureLayer]:
        return [each for each in self[0].children() if isinstance(each, FeatureLayer)]

    def forward(self, inputs: Inputs) -> Tensor:
        first, *rest = self
        hidden = first(inputs)
        for feature_layer in self._feature_layers:
            hidden = hidden + feature_layer(inputs)
        for layer in rest:
            hidden = layer(hidden)
        return hidden

    def pattern_head(self, width: int, channels: int) -> PatternHead | None:
        size = sum(layer.action_size for layer in self._feature_layers)
        return PatternHead(width, size, channels) if size else None

    def at_actions(self, inputs: Inputs, actions: Ragged | None) -> Tensor:
        """What a `pattern_head` reads."""
        some = [each for each in self._feature_layers if each.action_size]
        return torch.cat([each.at_actions(inputs, actions) for each in some], dim=-1)


def _frozen() -> AbstractContextManager[None]:
    """No gradients, except in an export, which PyTorch 2.6 could then not load."""
    return nullcontext() if torch.compiler.is_compiling() else torch.no_grad()


def _add_embedding(hidden: Tensor, embedding: Tensor, ids: Array | Tensor) -> Tensor:
    rows = torch.as_tensor(ids, device=hidden.device)
    return hidden.add_(embedding.index_select(0, rows))


class Actor(Averaged):
    """Logits from the mover's tensor and seat, and from nothing else.

    Its `encoder` is not trained here, but is a Polyak average of the critic's. What
    decides a payoff, such as the strength of a hand, is far easier to learn from there.
    """

    input_scales: Tensor

    def __init__(
        self, form: TensorForm, width: int, factory: Factory | None, told: Features
    ) -> None:
        """The `factory` makes a user's modules, which then read the inputs."""
        super().__init__()
        self.form = form
        self.width = width
        self.factory = factory
        self.told = told
        self.encoding = Encoding(form, told)
        self.register_buffer("input_scales", torch.ones(form.size))

        def first_layer() -> nn.Module:
            if factory is None:
                return InputLayer(self.encoding.size, width, _INPUT_DEVIATION)
            return UserNetwork(factory, self.encoding.shape, width)

        self.encoder = Encoder(first_layer())
        for name, layer in self.encoding.layers(width).items():
            self.encoder[0].add_module(name, layer)
        if factory is None:
            second = linear(width, width, width**-0.5)
            self.encoder.extend([nn.ReLU(inplace=True), second, nn.ReLU(inplace=True)])
        self.direct = first_layer()
        self.features = linear(width, width, width**-0.5)
        self.player_embedding = nn.Parameter(0.1 * torch.randn(form.players, width))
        self.hidden = linear(width, width, width**-0.5)
        self.head = ActionLayer(width, form.actions, channels=1)
        self.pattern_head = self.encoder.pattern_head(width, channels=1)

    @property
    def device(self) -> torch.device:
        return self.input_scales.device

    @property
    def is_dense(self) -> bool:
        """Whether it takes whole tensors, as a user's network and a device do."""
        return self.factory is not None or not layers.takes_sparse_path(
            self.input_scales
        )

    def see(self, tensors: SparseRows, legal: Ragged, seats: int = 1) -> Seen:
        """What both networks read, from `seats` tensors for each decision.

        Our own layers get each input over its scale, and in logarithms beyond 1.
        """
        if self.factory is None:
            values = tensors.values / as_array(self.input_scales).take(tensors.ids)
            sizes = np.abs(values)
            if sizes.max(initial=0) > 1:
                large = np.flatnonzero(sizes > 1)
                values[large] = np.copysign(1 + np.log(sizes[large]), values[large])
            tensors = dataclasses.replace(tensors, values=values)
        return self.encoding.sparse(Seen(tensors, legal), seats)

    def see_dense(self, tensors: Tensor) -> tuple[Tensor, Tensor]:
        """As `see`, with the layers' name for each action."""
        if self.factory is None:
            tensors = tensors / self.input_scales
            excess = tensors.abs().clamp(min=1).log()
            tensors = tensors.clamp(-1, 1) + tensors.sign() * excess
        return self.encoding.dense(tensors)

    def placed(self, inputs: SparseRows) -> Inputs:
        """In the form that the layers take."""
        if self.is_dense:
            return torch.as_tensor(inputs.dense, device=self.device)
        return inputs

    def forward(self, inputs: Inputs, players: Array | Tensor) -> Tensor:
        """What `action_logits` reads, [n, width]."""
        with _frozen():
            features = nn.functional.layer_norm(self.encoder(inputs), (self.width,))
        hidden = self.features(features).add_(self.direct(inputs))
        hidden = _add_embedding(hidden, self.player_embedding, players).relu_()
        return self.hidden(hidden).relu_()

    def action_logits(
        self, hidden: Tensor, inputs: Inputs, legal: Ragged | None
    ) -> Tensor:
        """[pairs], or [n, actions] without `legal`."""
        logits = self.head(hidden, legal)
        if self.pattern_head is not None:
            with _frozen():
                patterns = self.encoder.at_actions(inputs, legal)
            logits = logits + self.pattern_head(hidden, patterns, legal)
        return logits.squeeze(-1)

    @torch.no_grad()
    def logits(self, tensors: SparseRows, players: Array, legal: Ragged) -> Array:
        """For play, from tensors as the game gives them."""
        if not len(tensors):
            return np.zeros(0, np.float32)
        seen, legal = self.see(tensors, legal)
        inputs = self.placed(seen)
        logits = as_array(self.action_logits(self(inputs, players), inputs, legal))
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
        self.joint = linear(form.seats * width, width, width**-0.5)
        self.player_embedding = nn.Parameter(0.1 * torch.randn(form.players, width))
        self.moves = nn.ModuleList(
            nn.Embedding(1 + form.actions, width) for _ in range(recall)
        )
        self.value = linear(width, channels, 0.0)
        self.advantages = ActionLayer(width, form.actions, channels)
        self.pattern_head = self.encoder.pattern_head(width, channels)

    def forward(self, inputs: Inputs, players: Array, last_moves: Array) -> Tensor:
        """What `q` reads, [n, width], from the inputs [n·seats, size]."""
        features = self.encoder(inputs).reshape(len(players), -1)
        hidden = _add_embedding(self.joint(features), self.player_embedding, players)
        moves = torch.as_tensor(last_moves + 1, device=hidden.device)
        for age, embedding in enumerate(self.moves):
            hidden = hidden + embedding(moves[:, age])
        return hidden.relu_()

    def q(self, hidden: Tensor, movers: Inputs, actions: Ragged) -> Tensor:
        """[entries, channel]: the values of some actions at each decision.

        `movers` are the inputs of those who decide, [n, size].
        """
        decisions = torch.as_tensor(actions.rows, device=hidden.device)
        values = self.value(hidden).index_select(0, decisions)
        values = values + self.advantages(hidden, actions)
        if self.pattern_head is not None:
            patterns = self.encoder.at_actions(movers, actions)
            values = values + self.pattern_head(hidden, patterns, actions)
        return values

    @torch.no_grad()
    def add_rivals_channel(self) -> None:
        """Gives a critic of one channel a second, which starts as its opposite."""
        outputs: list[nn.Module] = [self.value, self.advantages]
        if self.pattern_head is not None:
            outputs.append(self.pattern_head.worth)
            self.pattern_head.worth.out_features *= 2
        for layer in outputs:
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
def polyak_update(slow: Averaged, fast: Averaged, share: float) -> None:
    """Moves a network's weights a share of the way to another's."""
    for old, new in zip(slow.weights, fast.weights, strict=True):
        if new.requires_grad:  # A user's frozen weight may be an integer, or infinite.
            old.lerp_(new, share)


def as_array(tensor: Tensor) -> Array:
    return tensor.numpy(force=True)
