"""The optimizer of both networks: SOAP, and RMSProp by rows for very large layers."""

from collections.abc import Mapping
from typing import NamedTuple

import torch
from torch import Tensor

_SQUARES_DECAY = 0.99
_COVARIANCE_DECAY = 0.97
_COVARIANCE_EVERY = 4
_BASES_EVERY = 40
_FIRST_BASES = (5, 10, 20)
_WIDEST = 512  # A longer side keeps its own basis, since turning costs its square.
_LONGEST = 10.0  # Of an entry's step.
_DAMPING = 0.01  # As a share of the mean deviation: the least that a step divides by.
_SIDES = ("left", "right")

State = dict[str, Tensor]


class Trained(NamedTuple):
    """A weight, and how it is trained."""

    weight: Tensor
    rate_factor: float
    momentum: float
    by_rows: bool  # Whether a step touches only the rows that have a gradient.


class _Change(NamedTuple):
    direction: Tensor  # It is subtracted from the weight.
    rows: Tensor | None  # The weight's rows that it is for, unless it is for all.
    state: State


# A step that has been computed for each weight, and has changed nothing yet.
Proposal = dict[str, _Change]


class Soap:
    """Adam in the eigenbases of each weight matrix's gradients (Vyas et al. 2024).

    Rare features then learn about as fast as common ones, as sets do under the
    paper's local rates. A layer with thousands of rows, of which a batch uses few,
    keeps one second moment for each row, and has no momentum and no weight decay.

    A step has two halves. `propose` may fail and changes nothing, and `apply` only
    adds. All that it has learned is in `steps` and `state`.
    """

    def __init__(self, trained: Mapping[str, Trained]) -> None:
        self.trained = dict(trained)
        self.state = {name: _first_state(each) for name, each in trained.items()}
        self.steps = 0

    @torch.no_grad()
    def propose(self, gradients: Mapping[str, Tensor]) -> Proposal:
        t = self.steps + 1
        changes = {}
        for name, each in self.trained.items():
            state = self.state[name]
            if each.by_rows:
                changes[name] = _row_change(state, gradients[name], t)
            else:
                changes[name] = _soap_change(state, gradients[name], each.momentum, t)
        return changes

    @torch.no_grad()
    def apply(self, proposal: Proposal, rate: float, decay: float) -> None:
        """Takes the step, and takes away the share `decay` of each weight."""
        for name, change in proposal.items():
            weight = self.trained[name].weight
            length = rate * self.trained[name].rate_factor
            if change.rows is None:
                weight.mul_(1 - decay).sub_(change.direction, alpha=length)
            else:
                weight.index_add_(0, change.rows, change.direction, alpha=-length)
            self.state[name] = change.state
        self.steps += 1


def _as_matrix(tensor: Tensor) -> Tensor:
    return tensor.reshape(len(tensor) if tensor.dim() > 1 else 1, -1).float()


def _first_state(trained: Trained) -> State:
    matrix = _as_matrix(trained.weight.detach())
    if trained.by_rows:
        return {"squares": matrix.new_zeros(len(matrix))}
    state = {"squares": torch.zeros_like(matrix)}
    if trained.momentum:
        state["mean"] = torch.zeros_like(matrix)
    for side, length in zip(_SIDES, matrix.shape, strict=True):
        if trained.weight.dim() > 1 and 1 < length <= _WIDEST:
            state[side] = torch.eye(length).to(matrix)
            state[f"{side}_covariance"] = torch.zeros_like(state[side])
    return state


def _deviations(squares: Tensor, t: int) -> Tensor:
    """What a step divides by, from the running mean of t squared gradients."""
    deviations = squares.sqrt()
    deviations += _DAMPING * deviations.mean() + 1e-12
    return deviations.div_((1 - _SQUARES_DECAY**t) ** 0.5)


def _row_change(state: State, gradient: Tensor, t: int) -> _Change:
    if gradient.is_sparse:
        rows = gradient.indices()[0]
        values = gradient.values()
    else:
        rows = torch.arange(len(gradient), device=gradient.device)
        values = gradient
    squares = _SQUARES_DECAY * state["squares"] + 1e-32  # Smaller floats are slow.
    squares.index_add_(0, rows, values.square().mean(dim=1), alpha=1 - _SQUARES_DECAY)
    direction = values / _deviations(squares, t).index_select(0, rows)[:, None]
    return _Change(
        direction=direction.clamp_(-_LONGEST, _LONGEST),
        rows=rows,
        state={"squares": squares},
    )


def _soap_change(old: State, gradient: Tensor, momentum: float, t: int) -> _Change:
    state = dict(old)
    matrix = _as_matrix(gradient.to_dense())
    left = state.get("left")
    right = state.get("right")

    turned = matrix if right is None else matrix @ right
    turned = turned if left is None else left.T @ turned
    state["squares"] = old["squares"].lerp(
        turned.square().add_(1e-30), 1 - _SQUARES_DECAY
    )
    deviations = _deviations(state["squares"], t)
    if momentum:
        turned = state["mean"] = old["mean"].lerp(turned, 1 - momentum)
        deviations *= 1 - momentum**t
    direction = (turned / deviations).clamp_(-_LONGEST, _LONGEST)
    direction = direction if right is None else direction @ right.T
    direction = direction if left is None else left @ direction

    for side in _SIDES:
        if side in state and (t % _COVARIANCE_EVERY == 0 or t < _FIRST_BASES[-1]):
            _observe(state, side, matrix)
        if side in state and (t % _BASES_EVERY == 0 or t in _FIRST_BASES):
            _turn_basis(state, side)
    return _Change(direction=direction.view(gradient.shape), rows=None, state=state)


def _observe(state: State, side: str, gradient: Tensor) -> None:
    rows = gradient if side == "left" else gradient.T
    state[f"{side}_covariance"] = state[f"{side}_covariance"].addmm(
        rows, rows.T, beta=_COVARIANCE_DECAY, alpha=1 - _COVARIANCE_DECAY
    )


def _turn_basis(state: State, side: str) -> None:
    """One step of the power method. The moments turn with the basis."""
    basis = state[side]
    covariance = state[f"{side}_covariance"]
    covariance = covariance.where(covariance.abs() >= 1e-30, 0)  # Smaller is slow.
    state[f"{side}_covariance"] = covariance
    image = (covariance / (covariance.abs().max() + 1e-30)) @ basis + 1e-8 * basis
    order = (basis * image).sum(dim=0).argsort(descending=True, stable=True)
    new_basis = torch.linalg.qr(image[:, order].cpu()).Q  # Some devices have no QR.
    state[side] = new_basis.to(basis.device).contiguous()
    turn = basis.T @ state[side]
    for name, change in ("mean", turn), ("squares", turn.square()):
        if name in state:
            old = state[name]
            state[name] = old @ change if side == "right" else change.T @ old
