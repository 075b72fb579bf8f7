"""What a feature is: a way to re-encode a tensor, which never loses a part of it.

Two different tensors must give different inputs. A wrong guess about a game then costs
some speed, and cannot limit what the policy is able to learn.
"""

from typing import Any, NamedTuple

import pyspiel
import torch
from torch import Tensor, nn

from open_spiel_localomd._game.inspection.tensors import TensorForm
from open_spiel_localomd._runtime.ragged import Ragged, SparseRows

Inputs = SparseRows | Tensor  # Training takes the first, and an export the second.


class Seen(NamedTuple):
    """n decisions, as the layers see them."""

    inputs: SparseRows  # [n·seats, size]: the mover's, then the next players'.
    legal: Ragged  # The layers' names for the legal actions, in the game's order.


class FeatureLayer(nn.Module):
    """Trained weights that read the inputs beside an encoder's first layer."""

    action_size = 0  # The numbers that it has for each action.

    def forward(self, inputs: Inputs) -> Tensor:
        """[n, width], which is added to the first layer's output."""
        raise NotImplementedError

    def at_actions(self, inputs: Inputs, actions: Ragged | None) -> Tensor:
        """[entries, action_size], or [n, all the actions, action_size] without any."""
        raise NotImplementedError


class Feature(nn.Module):
    """Its file's name is its name. It overrides `find`, and what else it changes.

    It is made as `cls(form, size, **settings)`, from the number of inputs that it gets.
    The settings are plain lists and numbers. They come from `find`, a file or a user,
    so the constructor checks them, and raises a `ValueError` if they do not fit.
    """

    def __init__(self, form: TensorForm, size: int) -> None:
        super().__init__()
        self.size = size  # The inputs that it gives.

    @staticmethod
    def find(game: pyspiel.Game, form: TensorForm) -> dict[str, Any] | None:
        """Its settings for a game, if the sample of play shows that it applies."""
        raise NotImplementedError

    @staticmethod
    def is_default(game: pyspiel.Game, is_self_play: bool) -> bool:
        """Whether "auto" takes it, where it applies."""
        return True

    @staticmethod
    def describe(**settings: Any) -> str:
        """A few words for a reader."""
        return ", ".join(f"{name}={value}" for name, value in settings.items())

    def dense(self, inputs: Tensor, names: Tensor) -> tuple[Tensor, Tensor]:
        """New inputs [n, self.size], and new names for the actions [n, actions]."""
        return inputs, names

    def sparse(self, seen: Seen, seats: int) -> Seen:
        """The same, for training. Override it for speed, or to rename actions."""
        if type(self).dense is Feature.dense:
            return seen
        inputs, _ = self.dense(torch.from_numpy(seen.inputs.dense), torch.zeros(0))
        return seen._replace(inputs=SparseRows.from_dense(inputs.numpy()))

    def layer(self, size: int, width: int) -> FeatureLayer | None:
        """For the inputs that all the features give."""
        return None


def require(holds: object, what: str) -> None:
    if not holds:
        raise ValueError(what)


def integers(name: str, given: Any, below: int) -> list[int]:
    """A setting that is a list of places."""
    require(
        isinstance(given, list | tuple)
        and all(type(each) is int and 0 <= each < below for each in given),
        f"{name} must be a list of integers from 0 to {below - 1}",
    )
    return list(given)


def require_apart(stretches: list[tuple[int, int]], size: int) -> None:
    """Each is a first input and a length."""
    end = 0
    for start, length in [*sorted(stretches), (size, 0)]:
        require(end <= start, f"its inputs overlap, or pass the tensor's {size}")
        end = start + length
