"""The optimizer of both networks."""

from collections.abc import Iterable, Mapping
from typing import Any

import torch
from torch import Tensor

_SQUARES_DECAY, _COVARIANCE_DECAY, _RECENT_DECAY = 0.99, 0.97, 0.9
_COVARIANCE_EVERY, _BASES_EVERY, _FIRST_BASES = 4, 40, (5, 10, 20)
_WIDEST = 512  # A longer side keeps its own basis, since turning costs its square.
_LONGEST = 10.0  # Of an entry's step. Only moments from an edited file could pass it.
_DAMPING = 0.01  # As a share of the mean deviation: the least that a step divides by.


def _as_matrix(tensor: Tensor) -> Tensor:
    return tensor.reshape(len(tensor) if tensor.dim() > 1 else 1, -1)


class Soap:
    """Adam in the eigenbases of each weight matrix's gradients (Vyas et al. 2024).

    Rare features then learn about as fast as common ones, as sets do under the
    paper's local rates. With `optimism`, which checkpoints of version 2 ask for, each
    step adds so many times its difference from the recent steps. All the
    state is in `state`, and has a fixed size from the start.
    """

    def __init__(
        self,
        weights: Iterable[Tensor],
        momentum: float,
        optimism: float,
        scales: Mapping[Any, float] | None = None,
    ) -> None:
        """`scales` has factors on the rates of some of the weights."""
        self._scales = scales or {}
        self.weights = [each for each in weights if each.requires_grad]
        self._momentum, self._optimism = momentum, optimism
        self.state = [self._first_state(_as_matrix(w.detach())) for w in self.weights]

    def _first_state(self, matrix: Tensor) -> dict[str, Tensor]:
        kept = {"squares": True, "mean": self._momentum, "recent": self._optimism}
        state = {name: torch.zeros_like(matrix) for name in kept if kept[name]}
        for side, length in zip(("left", "right"), matrix.shape, strict=True):
            if len(matrix) > 1 and 1 < length <= _WIDEST:
                state[side] = torch.eye(length).to(matrix)
                state[f"{side}_covariance"] = torch.zeros_like(state[side])
        return state

    @torch.no_grad()
    def step(
        self, gradients: Iterable[Tensor], rate: float, t: int, decay: float = 0.0
    ) -> None:
        """Takes step number t, counted from 1, and the share `decay` of each weight."""
        for weight, state, each in zip(
            self.weights, self.state, gradients, strict=True
        ):
            gradient = _as_matrix(each)
            step = self._whitened(state, gradient, t)
            if self._optimism:
                state["recent"].lerp_(step, 1 - _RECENT_DECAY)
                step.lerp_(state["recent"], -self._optimism)
            own_rate = rate * self._scales.get(weight, 1.0)
            weight.mul_(1 - decay).sub_(step.view(weight.shape), alpha=own_rate)
            if t % _COVARIANCE_EVERY == 0 or t < _FIRST_BASES[-1]:
                _observe(state, gradient)
            if t % _BASES_EVERY == 0 or t in _FIRST_BASES:
                _turn_bases(state)

    def _whitened(self, state: dict[str, Tensor], gradient: Tensor, t: int) -> Tensor:
        left, right = state.get("left"), state.get("right")
        step = gradient if right is None else gradient @ right
        step = step if left is None else left.T @ step
        state["squares"].lerp_(step.square().add_(1e-30), 1 - _SQUARES_DECAY)
        deviation = state["squares"].sqrt()
        deviation += _DAMPING * deviation.mean() + 1e-12
        deviation *= (1 - self._momentum**t) / (1 - _SQUARES_DECAY**t) ** 0.5
        if self._momentum:
            step = state["mean"].lerp_(step, 1 - self._momentum)
        step = (step / deviation).clamp_(-_LONGEST, _LONGEST)
        step = step if right is None else step @ right.T
        return step if left is None else left @ step


def _observe(state: dict[str, Tensor], gradient: Tensor) -> None:
    for side, rows in ("left", gradient), ("right", gradient.T):
        if side in state:
            state[f"{side}_covariance"].addmm_(
                rows, rows.T, beta=_COVARIANCE_DECAY, alpha=1 - _COVARIANCE_DECAY
            )


def _turn_bases(state: dict[str, Tensor]) -> None:
    """One step of the power method for each basis. The moments turn with it."""
    for side in ("left", "right"):
        if side not in state:
            continue
        basis, covariance = state[side], state[f"{side}_covariance"]
        covariance[covariance.abs() < 1e-30] = 0  # Smaller floats are slow.
        image = (covariance / (covariance.abs().max() + 1e-30)) @ basis + 1e-8 * basis
        order = (basis * image).sum(dim=0).argsort(descending=True, stable=True)
        turned = torch.linalg.qr(image[:, order]).Q
        turn = basis.T @ turned
        basis.copy_(turned)
        for name, change in ("mean", turn), ("squares", turn.square()):
            if name in state:
                old = state[name]
                old.copy_(old @ change if side == "right" else change.T @ old)
