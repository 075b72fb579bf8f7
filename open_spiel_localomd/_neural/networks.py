"""The actor, which sees one player's tensor, and the critic, which sees everyone's."""

import contextlib
import copy
import functools
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from open_spiel_localomd._game.inspection.tensors import TensorForm
from open_spiel_localomd._runtime.arrays import Array

Factory = Callable[[tuple[int, ...], int], nn.Module]

_INPUT_DEVIATION = 0.04  # Small first weights leave little noise to be unlearned.
_seeding = threading.RLock()


@contextlib.contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seeds PyTorch's generator for a while, and then gives the user's back."""
    with _seeding, torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed % 2**63)
        yield


@contextlib.contextmanager
def on_threads(threads: int) -> Iterator[None]:
    usual = torch.get_num_threads()
    try:
        if threads != usual:
            torch.set_num_threads(threads)
        yield
    finally:
        if threads != usual:
            torch.set_num_threads(usual)


@functools.cache
def _has_bfloat16() -> bool:
    if not hasattr(torch.cpu, "get_capabilities"):  # An older release.
        return False
    features = torch.cpu.get_capabilities()
    return bool(features.get("avx512_bf16")) and torch.backends.mkldnn.is_available()


def _padded(rows: Tensor) -> Tensor:
    """Rounds the length up to one of few sizes, since each new one is compiled for."""
    step = max(1 << len(rows).bit_length() >> 4, 32)
    return torch.cat([rows, rows.new_zeros(-len(rows) % step, *rows.shape[1:])])


def in_training(network: "Actor | Critic", inputs: Tensor, *ids: Tensor) -> Tensor:
    """The network's outputs, in bfloat16 where the processor has it.

    Its products are then four times as fast, and its rounding is far below the noise
    of a batch. The weights stay in single precision, and so does every policy.
    """
    if not (network.is_ours and inputs.is_cpu and _has_bfloat16()):
        return network(inputs, *ids)
    with torch.autocast("cpu", torch.bfloat16, cache_enabled=False):
        outputs = network(_padded(inputs.bfloat16()), *map(_padded, ids))
    return outputs[: len(inputs)].float()


def checked_device(name: str) -> torch.device:
    try:
        torch.ones(1, device=name).cpu()
    except (RuntimeError, AssertionError, ImportError) as error:
        cause = str(error).splitlines()[0][:200]
        raise ValueError(
            f"device={name!r} cannot be used ({cause}): try 'cpu'."
        ) from None
    return torch.device(name)


def _linear(inputs: int, outputs: int, deviation: float | None = None) -> nn.Linear:
    layer = nn.Linear(inputs, outputs)
    nn.init.normal_(layer.weight, std=inputs**-0.5 if deviation is None else deviation)
    nn.init.zeros_(layer.bias)
    return layer


class _Own(nn.Module):
    """A user's network, given tensors in the game's shape, and held to its outputs."""

    def __init__(self, factory: Factory, shape: tuple[int, ...], outputs: int) -> None:
        super().__init__()
        module = factory(shape, outputs)
        if not isinstance(module, nn.Module):
            raise TypeError(
                f"network returned {type(module).__name__}: it must return a "
                "torch.nn.Module, given the tensor's shape and the number of outputs."
            )
        self.module, self._shape, self._outputs = copy.deepcopy(module), shape, outputs
        self.eval()
        try:
            with torch.no_grad():  # This also gives lazy layers their weights.
                self.cpu()(torch.zeros(2, *shape))
        except (RuntimeError, IndexError) as error:
            raise self._misfit(f"fails with: {str(error).splitlines()[0]}") from error

    def _misfit(self, what: str) -> ValueError:
        return ValueError(
            f"Your network must map the shape {['n', *self._shape]} to "
            f"{['n', self._outputs]}, but it {what}. Build it from both arguments."
        )

    def forward(self, tensors: Tensor) -> Tensor:
        result = self.module(tensors.view(len(tensors), *self._shape))
        if getattr(result, "shape", None) != (len(tensors), self._outputs):
            raise self._misfit(f"gives {list(getattr(result, 'shape', []))}")
        return result


def _encoder(form: TensorForm, width: int, factory: Factory | None) -> nn.Module:
    if factory is not None:
        return _Own(factory, form.shape, width)
    first = _linear(form.size, width, _INPUT_DEVIATION)
    return nn.Sequential(first, nn.ReLU(True), _linear(width, width), nn.ReLU(True))


def _seated(hidden: Tensor, seats: Tensor, players: Tensor) -> Tensor:
    """Adds each mover's row of `seats`: in training by a product, whose gradient is
    quick, and in play by a look-up, which long games do hundreds of times a round.
    """
    if not torch.is_grad_enabled():
        return hidden + seats.index_select(0, players)
    movers = nn.functional.one_hot(players, len(seats)).to(hidden.dtype)
    return torch.addmm(hidden, movers, seats)


class Actor(nn.Module):
    """Logits from the mover's tensor and seat, and from nothing else.

    Its `encoder` is not trained here, but follows the critic's. What decides a
    payoff, such as the strength of a hand, is far easier to learn from there.
    """

    units: Tensor  # Each input's largest size in the first batch, or 1.

    def __init__(self, form: TensorForm, width: int, factory: Factory | None) -> None:
        super().__init__()
        self.form, self.width, self.factory = form, width, factory
        self.is_ours = factory is None
        self.register_buffer("units", torch.ones(form.size))
        self.encoder = _encoder(form, width, factory)
        self.direct: nn.Module = (
            _linear(form.size, width, _INPUT_DEVIATION)
            if factory is None
            else _Own(factory, form.shape, width)
        )
        self.features = _linear(width, width)
        self.seats = nn.Parameter(0.1 * torch.randn(form.players, width))
        self.head = nn.Sequential(
            nn.ReLU(True),
            _linear(width, width),
            nn.ReLU(True),
            _linear(width, form.actions, 0.0),
        )
        self.eval()

    def inputs(self, tensors: Array) -> Tensor:
        """Our own layers get each input in its units, and in logarithms beyond 1."""
        units = self.units
        if self.factory is not None:
            return torch.tensor(tensors, dtype=torch.float32, device=units.device)
        scaled = np.divide(
            tensors, units.numpy(force=True), dtype=np.float32, order="C"
        )
        raw = torch.from_numpy(scaled).to(units.device)
        if max(-scaled.min(), scaled.max()) <= 1:
            return raw
        return torch.where(raw.abs() > 1, raw.sign() * (1 + raw.abs().log()), raw)

    def forward(self, inputs: Tensor, players: Tensor) -> Tensor:
        with torch.no_grad():
            features = nn.functional.layer_norm(self.encoder(inputs), (self.width,))
        hidden = self.features(features).add_(self.direct(inputs))
        return self.head(_seated(hidden, self.seats, players))

    @torch.no_grad()
    def logits(self, tensors: Array, players: Array) -> Array:
        if not len(tensors):
            return np.zeros((0, self.form.actions), np.float32)
        seats = torch.tensor(players, dtype=torch.int64, device=self.units.device)
        logits = self(self.inputs(tensors), seats).cpu().numpy()
        if not np.isfinite(logits).all():
            raise not_finite("The network's output")
        return logits


class Critic(nn.Module):
    """Q(h, ·) for each channel, from every player's tensor through one encoder.

    Tensors and channels are both in the order of play from the mover on. It is also
    told the last `recall` moves.
    """

    def __init__(self, actor: Actor, channels: int, recall: int) -> None:
        super().__init__()
        form, width, self.channels = actor.form, actor.width, channels
        self.encoder, self.is_ours = copy.deepcopy(actor.encoder), actor.is_ours
        self.joint = _linear(form.seats * width, width, width**-0.5)
        self.seats = nn.Parameter(0.1 * torch.randn(form.players, width))
        self.head = _linear(width, channels * (1 + form.actions), 0.0)
        self.moves = nn.ModuleList(
            nn.Embedding(1 + form.actions, width) for _ in range(recall)
        )
        self.eval()

    def forward(self, inputs: Tensor, players: Tensor, moves: Tensor) -> Tensor:
        features = self.encoder(inputs.flatten(0, 1)).reshape(len(inputs), -1)
        hidden = _seated(self.joint(features), self.seats, players)
        for age, embedding in enumerate(self.moves):
            hidden = hidden + embedding(moves[:, age] + 1)
        outputs = self.head(hidden.relu_()).float().view(len(inputs), self.channels, -1)
        return outputs[..., :1] + outputs[..., 1:]  # A value, and each action's offset.


def not_finite(what: str) -> ValueError:
    return ValueError(
        f"{what} is NaN or infinite. The last good weights are kept: check your "
        "network, or lower learning_rate."
    )


@torch.no_grad()
def follow(
    slow: nn.Module, fast: nn.Module, share: float, into: nn.Module | None = None
) -> None:
    """Moves a network's weights a share of the way to another's, or `into` a third."""
    networks = slow, fast, slow if into is None else into
    for ours, theirs, out in zip(*(n.parameters() for n in networks), strict=True):
        torch.lerp(ours, theirs, share, out=out)


def as_array(tensor: Any) -> Array:
    return tensor.detach().cpu().numpy()
