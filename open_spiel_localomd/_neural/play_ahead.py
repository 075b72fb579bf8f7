"""A helper process that plays each batch while the solver learns from the last."""

import collections
import concurrent.futures
import os
from typing import Any

import numpy as np
import pyspiel
import torch

from open_spiel_localomd._game.drivers.choice import DriverChoice
from open_spiel_localomd._game.inspection.tensors import TensorForm
from open_spiel_localomd._game.text import reloading
from open_spiel_localomd._neural.batch import Batch
from open_spiel_localomd._neural.config import Config
from open_spiel_localomd._neural.feature_record import Features
from open_spiel_localomd._neural.networks import Actor, as_array
from open_spiel_localomd._neural.pool import Pool, PoolState
from open_spiel_localomd._play import remembering
from open_spiel_localomd._runtime import helpers, memory
from open_spiel_localomd._runtime.arrays import Array

_PATIENCE = 60.0  # Seconds.


class _Player:
    """The helper's side. Nothing that it is sent is the user's code."""

    current: "_Player"

    def __init__(
        self,
        named: tuple[str, Any],
        form: TensorForm,
        width: int,
        features: Features,
        input_scales: Array,
        config: Config,
    ) -> None:
        memory.keep_freed_blocks()
        torch.set_num_threads(1)
        game = reloading.with_parameters(*named)
        driver = DriverChoice(game, "native").open(threads=1)
        games = remembering.lockstep_for([form], driver, config.recall)
        self.pool = Pool(games, form, config)
        self.actor = Actor(form, width, factory=None, told=features)
        as_array(self.actor.input_scales)[:] = input_scales
        self.state = PoolState.empty(0)
        first_keys = games.random_keys(1, seed=0)
        self.pool.collect(self.state, self.actor.logits, first_keys)  # Loads kernels.


def _start(*setup: Any) -> None:
    _Player.current = _Player(*setup)


def _play(
    weights: Array, state: PoolState | None, keys: Array, first_seat: int
) -> tuple[Batch, PoolState]:
    """With no `state`, it goes on from its last batch."""
    player = _Player.current
    own = [as_array(weight).reshape(-1) for weight in player.actor.weights]
    parts = np.split(weights, np.cumsum([len(each) for each in own])[:-1])
    for each, part in zip(own, parts, strict=True):
        each[:] = part
    batch, player.state = player.pool.collect(
        state or player.state, player.actor.logits, keys, first_seat=first_seat
    )
    return batch, player.state


class PlayAhead:
    """Holds the helper, which takes some seconds to start. Any method may raise."""

    def __init__(self, game: pyspiel.Game, actor: Actor, config: Config) -> None:
        self._helper = helpers.Helper()
        named = str(game), reloading.parameters_of(game)
        network = actor.form, actor.width, actor.told, as_array(actor.input_scales)
        self._started = self._helper.submit(_start, named, *network, config)
        self._orders = collections.deque[Any]()

    @property
    def is_ours(self) -> bool:
        """Not in a process that was forked later, which must leave it alone."""
        return self._helper.owner == os.getpid()

    @property
    def is_ordered(self) -> bool:
        """Whether it is playing a batch, or holds one."""
        return bool(self._orders)

    def has_started(self, wait: bool = False) -> bool:
        concurrent.futures.wait([self._started], _PATIENCE if wait else 0)
        return self._started.done() and self._started.result() is None

    def order(
        self, weights: Array, state: PoolState | None, keys: Array, first_seat: int
    ) -> None:
        """Has it play as in `Pool.collect`, after any batch that it is playing."""
        job = self._helper.submit(_play, weights, state, keys, first_seat)
        self._orders.append(job)

    def take(self) -> tuple[Batch, PoolState]:
        return self._orders.popleft().result(_PATIENCE)
