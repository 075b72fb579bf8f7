"""Checks the decisions that a user asks a network about."""

import math
from typing import Any

import numpy as np
import pyspiel

from open_spiel_localomd._game import kinds
from open_spiel_localomd._game.inspection.tensors import KINDS, TensorForm, form_of
from open_spiel_localomd._runtime.arrays import Array


def _misfit(
    game: pyspiel.Game, form: TensorForm, given: str, size: int | None
) -> ValueError:
    """The error for inputs of a wrong shape, whose tensors have `size` numbers."""
    name = kinds.name_of(game)
    remedy = f"give it those of the game that it was made for, {name}"
    for kind in KINDS:
        other = form_of(game, kind)
        if other is not None and other.size == size != form.size:
            remedy = (
                f"that is the size of the {kind} tensor. Pass "
                f"state.{form.kind}_tensor(), or train with tensor={kind!r}"
            )
    return ValueError(
        f"The policy takes tensors [n, {form.size}] from {form.kind}_tensor(), "
        f"legal [n, {form.actions}] and players [n], not {given}: {remedy}."
    )


def checked(
    game: pyspiel.Game, form: TensorForm, tensors: Any, legal: Any, players: Any
) -> tuple[Array, ...]:
    """The three as arrays, with the tensors flat."""
    tensors = np.asarray(tensors, np.float32)
    legal = np.asarray(legal, bool)
    players = np.asarray(players)
    n = players.size
    if (
        tensors.shape not in ((n, form.size), (n, *form.shape))
        or legal.shape != (n, form.actions)
        or players.shape != (n,)
    ):
        shapes = tensors.shape, legal.shape, players.shape
        raise _misfit(game, form, str(shapes), math.prod(tensors.shape[1:]))
    if n and not (
        players.dtype.kind in "iu"
        and 0 <= players.min() <= players.max() < form.players
    ):
        raise ValueError(f"players must be integers among {[*range(form.players)]}.")
    if not legal.any(axis=1).all():
        raise ValueError("Each row of legal must allow at least one action.")
    if not np.isfinite(tensors).all():
        raise ValueError("A tensor holds NaN or an infinity: make it finite.")
    return tensors.reshape(n, form.size), legal, players.astype(np.int64)
