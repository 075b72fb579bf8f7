"""Collects a network's batches without a solver."""

import numpy as np

from open_spiel_localomd._game.drivers.choice import DriverChoice
from open_spiel_localomd._game.drivers.lockstep import Lockstep
from open_spiel_localomd._game.inspection import tensors
from open_spiel_localomd._neural.pool import Pool, PoolState


def uniform_logits(tensors, players, legal):
    return np.zeros(len(legal.ids))


def new_pool(game, config, driver="auto"):
    form = tensors.required_form(game)
    games = Lockstep(DriverChoice(game, driver).open(1), form.actions, config.recall)
    return Pool(games, form, config)


def one_batch(game, config, episodes, logits=uniform_logits):
    """With independent draws."""
    keys = Lockstep.random_keys(episodes, seed=0)
    batch, _ = new_pool(game, config).collect(PoolState.empty(0), logits, keys)
    return batch


def movers_tensors(batch):
    return batch.tensors.dense[:: len(batch.tensors) // len(batch.players)]
