"""The actor in PyTorch's own dense layers, for users to take away."""

import copy
import math

import torch
from torch import Tensor, nn

from open_spiel_localomd._neural import distributions, recurrence
from open_spiel_localomd._neural.convolution import ConvolvingInputLayer
from open_spiel_localomd._neural.layers import ActionLayer, InputLayer
from open_spiel_localomd._neural.networks import Actor, convolution_of
from open_spiel_localomd._neural.user_network import UserNetwork
from open_spiel_localomd._neural.view import LastCards, Renamer


def _linear(weight: Tensor, bias: Tensor) -> nn.Linear:
    outputs, inputs = weight.shape
    layer = nn.Linear(inputs, outputs)
    layer.load_state_dict({"weight": weight, "bias": bias})
    return layer


class _ConvolvingLayer(nn.Module):
    def __init__(self, layer: ConvolvingInputLayer) -> None:
        super().__init__()
        self.linear = _linear(layer.weight.T, layer.bias)
        self.convolution = layer.convolution

    def forward(self, inputs: Tensor) -> Tensor:
        return self.linear(inputs) + self.convolution.dense_summary(inputs)


def _plain(layer: nn.Module, shape: tuple[int, ...]) -> nn.Module:
    """The same function of dense inputs [n, size]."""
    if isinstance(layer, ConvolvingInputLayer):
        return _ConvolvingLayer(layer)
    if isinstance(layer, InputLayer):
        return _linear(layer.weight.T, layer.bias)
    if isinstance(layer, ActionLayer):
        return _linear(layer.weight, layer.bias)
    if isinstance(layer, UserNetwork):
        return nn.Sequential(nn.Unflatten(1, shape), layer.module)
    if isinstance(layer, nn.Sequential):
        return nn.Sequential(*(_plain(each, shape) for each in layer))
    return layer


class _Renamer(nn.Module):
    """The twin of `view.Renamer`."""

    inputs: Tensor
    actions: Tensor
    ranked: Tensor
    bits: Tensor

    def __init__(self, renamer: Renamer) -> None:
        super().__init__()
        self.size = renamer.size
        for name in ("inputs", "actions", "ranked", "bits"):
            self.register_buffer(name, torch.tensor(getattr(renamer, name)))

    def forward(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        """The canonical inputs, and each action's canonical name, [n, actions]."""
        marks = (inputs[:, self.ranked] != 0).long()
        keys = (marks[:, :, None, None] * self.bits).sum(dim=1)
        is_first = torch.ones_like(keys[:, 0], dtype=torch.bool)
        for key in keys.unbind(dim=1):
            key = key.masked_fill(~is_first, -1)
            is_first = key == key.amax(dim=1, keepdim=True)
        chosen = is_first.long().argmax(dim=1)

        renamed = inputs.new_zeros(inputs.shape[0], self.size)
        renamed = renamed.scatter(1, self.inputs[chosen], inputs)
        return renamed, self.actions[chosen]


class _LastCards(nn.Module):
    """The twin of `view.LastCards`."""

    def __init__(self, last_cards: LastCards) -> None:
        super().__init__()
        self.start = last_cards.log.start
        self.end = last_cards.log.end
        self.cards = last_cards.log.cards
        self.players = last_cards.players

    def forward(self, inputs: Tensor) -> Tensor:
        marks = (inputs[:, self.start : self.end] != 0).long()
        count = marks.sum(dim=1, keepdim=True)
        ages = count - marks.cumsum(dim=1)
        places = torch.arange(self.players, device=inputs.device)
        added = [(count % self.players == places).long()]
        for age in range(self.players - 1):
            slots = (marks * (ages == age)).unflatten(1, (-1, self.cards))
            added.append(slots.sum(dim=1))
        return torch.cat([inputs, torch.cat(added, dim=1).to(inputs.dtype)], dim=1)


class PolicyModule(nn.Module):
    """`Actor.logits`, the sharpening, the softmax and the trimming, in one."""

    input_scales: Tensor

    def __init__(self, actor: Actor) -> None:
        super().__init__()
        actor = copy.deepcopy(actor).cpu()
        shape = actor.form.shape
        self.scales_inputs = actor.factory is None
        self.sharpness = actor.sharpness
        self.cutoff = actor.cutoff
        self.register_buffer("input_scales", actor.input_scales)
        renamer, last_cards = actor.view.renamer, actor.view.last_cards
        self.renamer = None if renamer is None else _Renamer(renamer)
        self.last_cards = None if last_cards is None else _LastCards(last_cards)
        self.encoder = _plain(actor.encoder, shape)
        self.norm = nn.LayerNorm(actor.width, elementwise_affine=False)
        self.features = actor.features
        self.direct = _plain(actor.direct, shape)
        self.player_embedding = nn.Embedding.from_pretrained(
            actor.player_embedding, freeze=False
        )
        self.hidden = actor.hidden
        self.head = _plain(actor.head, shape)
        self.pattern_head = actor.pattern_head
        self.eval()

    def forward(self, tensors: Tensor, legal: Tensor, players: Tensor) -> Tensor:
        """From [n, size], [n, actions] and [n] to probabilities [n, actions]."""
        inputs = tensors.flatten(1).to(self.input_scales.dtype)
        if self.scales_inputs:
            inputs = inputs / self.input_scales
            excess = inputs.abs().clamp(min=1).log()
            inputs = inputs.clamp(-1, 1) + inputs.sign() * excess
        names = None
        if self.renamer is not None:
            inputs, names = self.renamer(inputs)
        if self.last_cards is not None:
            inputs = self.last_cards(inputs)

        # The copies are for a user's module that writes to its input.
        encoded = self.encoder(inputs.clone()).to(inputs.dtype)
        direct = self.direct(inputs.clone()).to(inputs.dtype)
        hidden = self.features(self.norm(encoded)) + direct
        hidden = (hidden + self.player_embedding(players.long())).relu()
        logits = self._logits(self.hidden(hidden).relu(), inputs)
        if names is not None:
            logits = logits.gather(1, names)
        logits = (self.sharpness * logits).masked_fill(~legal.bool(), -math.inf)
        if self.cutoff:
            actions = legal.bool().sum(dim=1, keepdim=True)
            log_shares = logits.log_softmax(dim=1) + (actions / self.cutoff).log()
            logits = logits + distributions.TRIM_POWER * log_shares.clamp(max=0)
        return logits.softmax(dim=1)

    def _logits(self, hidden: Tensor, inputs: Tensor) -> Tensor:
        logits = self.head(hidden)
        if self.pattern_head is None:
            return logits
        patterns = convolution_of(self.encoder).dense_patterns(inputs)
        scores = (patterns * self.pattern_head.worth(hidden)[:, None]).sum(dim=2)
        other_actions = logits.shape[1] - scores.shape[1]
        return logits + nn.functional.pad(scores, (0, other_actions))


class RecurrentPolicyModule(nn.Module):
    """`PolicyModule` with the memory of recurrence.py, which the caller carries.

    A player's *state* is the network's input at its last turn: the tensor, followed
    by the traces of the turns before. It has `state_size` numbers.
    """

    def __init__(self, actor: Actor) -> None:
        super().__init__()
        self.policy = PolicyModule(actor)
        self.state_size = actor.form.size
        self.tensor_size = actor.form.of_game.size
        self.action_places = recurrence.action_places(actor.form)
        self.eval()

    def forward(
        self,
        tensors: Tensor,
        legal: Tensor,
        players: Tensor,
        previous_actions: Tensor,
        states: Tensor,
    ) -> tuple[Tensor, Tensor]:
        """The probabilities [n, actions], and the states [n, state_size] to pass next.

        `previous_actions` [n] are what each mover played at its last turn. At its
        first turn that is -1, and its state is ignored.
        """
        traces = self._traces_after(states, previous_actions.long())
        traces = torch.where(previous_actions[:, None] >= 0, traces, 0)
        inputs = torch.cat([tensors.flatten(1).to(traces.dtype), traces], dim=1)
        return self.policy(inputs, legal, players), inputs

    def _traces_after(self, states: Tensor, actions: Tensor) -> Tensor:
        """The twin of `recurrence._add_events`."""
        size = self.tensor_size
        places = torch.arange(self.action_places, device=actions.device)
        one_hot = actions[:, None] % self.action_places == places
        event = torch.cat([states[:, :size], one_hot.to(states.dtype)], dim=1)
        total, latest, earliest = states[:, size:].chunk(recurrence.TRACES, dim=1)

        faded = 0.5 * latest
        is_faint = faded.abs() < recurrence.FAINTEST * total.abs().clamp(max=1)
        weight = 0.5 ** total[:, size:].sum(dim=1, keepdim=True)
        weight = weight * (weight >= recurrence.FAINTEST)
        traces = total + event, faded * ~is_faint + event, earliest + weight * event
        return torch.cat(traces, dim=1)
