"""The actor in PyTorch's own dense layers, for users to take away."""

import copy
import math

from torch import Tensor, nn

from open_spiel_localomd._neural.layers import ActionLayer, InputLayer
from open_spiel_localomd._neural.networks import Actor
from open_spiel_localomd._neural.user_network import UserNetwork


def _linear(weight: Tensor, bias: Tensor) -> nn.Linear:
    outputs, inputs = weight.shape
    layer = nn.Linear(inputs, outputs)
    layer.load_state_dict({"weight": weight, "bias": bias})
    return layer


def _plain(layer: nn.Module, shape: tuple[int, ...]) -> nn.Module:
    """The same function of dense inputs [n, size]."""
    if isinstance(layer, InputLayer):
        return _linear(layer.weight.T, layer.bias)
    if isinstance(layer, ActionLayer):
        return _linear(layer.weight, layer.bias)
    if isinstance(layer, UserNetwork):
        return nn.Sequential(nn.Unflatten(1, shape), layer.module)
    if isinstance(layer, nn.Sequential):
        return nn.Sequential(*(_plain(each, shape) for each in layer))
    return layer


class PolicyModule(nn.Module):
    """`Actor.scaled`, `Actor.forward` and the softmax over legal actions, in one."""

    input_scales: Tensor

    def __init__(self, actor: Actor) -> None:
        super().__init__()
        actor = copy.deepcopy(actor).cpu()
        shape = actor.form.shape
        self.scales_inputs = actor.factory is None
        self.register_buffer("input_scales", actor.input_scales)
        self.encoder = _plain(actor.encoder, shape)
        self.norm = nn.LayerNorm(actor.width, elementwise_affine=False)
        self.features = actor.features
        self.direct = _plain(actor.direct, shape)
        self.player_embedding = nn.Embedding.from_pretrained(
            actor.player_embedding, freeze=False
        )
        self.hidden = actor.hidden
        self.head = _plain(actor.head, shape)
        self.eval()

    def forward(self, tensors: Tensor, legal: Tensor, players: Tensor) -> Tensor:
        """From [n, size], [n, actions] and [n] to probabilities [n, actions]."""
        inputs = tensors.flatten(1).to(self.input_scales.dtype)
        if self.scales_inputs:
            inputs = inputs / self.input_scales
            excess = inputs.abs().clamp(min=1).log()
            inputs = inputs.clamp(-1, 1) + inputs.sign() * excess

        # The copies are for a user's module that writes to its input.
        encoded = self.encoder(inputs.clone()).to(inputs.dtype)
        direct = self.direct(inputs.clone()).to(inputs.dtype)
        hidden = self.features(self.norm(encoded)) + direct
        hidden = (hidden + self.player_embedding(players.long())).relu()
        logits = self.head(self.hidden(hidden).relu())
        return logits.masked_fill(~legal.bool(), -math.inf).softmax(dim=1)
