"""What a batch teaches the critic and the policy, as pure functions of arrays.

docs/networks.md derives each formula. n counts decisions, and a *channel* is one of
the payoffs that the critic predicts.
"""

import math
from typing import NamedTuple

import numpy as np

from open_spiel_localomd._neural.episodes import Batch
from open_spiel_localomd._neural.masked import uniform
from open_spiel_localomd._neural.recipe import Recipe
from open_spiel_localomd._runtime.arrays import Array


class Payoffs(NamedTuple):
    """The batch's returns by channel, and how to read a mover's own from them."""

    final: Array  # [episode, channel]
    channels: Array  # [n]
    signs: Array  # [n]: -1 where the channel is that of the mover's one rival.


class Lesson(NamedTuple):
    returns: Array  # [n, channel]: the critic's target at the action played.
    ascent: Array  # [n, action]: the direction in which the logits are to move.


def retrace(
    batch: Batch, final: Array, values: Array, played: Array, traces: Array
) -> Array:
    """G = V' + c'·(G' - Q'), backwards from the payoff (Munos et al. 2016, eq. 3).

    `values` and `played` are V and Q at the action played, each [n, channel].
    """
    returns, following = np.empty_like(values), final.astype(values.dtype)
    for rows in reversed(batch.depths):
        returns[rows] = following[batch.episodes[rows]]
        surprise = traces[rows, None] * (returns[rows] - played[rows])
        following[batch.episodes[rows]] = values[rows] + surprise
    return returns


def others_reach(batch: Batch, ratios: Array) -> Array:
    """For each decision, the product of policy / sampler over others' earlier moves."""
    logs, reach = np.zeros(batch.returns.shape), np.empty(len(ratios))
    steps = np.log(np.maximum(ratios, 1e-30))
    for rows in batch.depths:
        episodes, players = batch.episodes[rows], batch.players[rows]
        reach[rows] = logs[episodes].sum(axis=1) - logs[episodes, players]
        logs[episodes, players] += steps[rows]
    return np.exp(np.minimum(reach, 50.0)).astype(ratios.dtype)


def temperatures(batch: Batch, recipe: Recipe, t: int) -> Array:
    """[n]: lower at frequent sets, where there is less noise to be held down."""
    decisions, sets = len(batch.repeats), round((1 / batch.repeats).sum())
    common = recipe.temperature_at(t, decisions / sets, decisions / len(batch.returns))
    return common * batch.repeats.astype(np.float32) ** -recipe.cooling


def mirror_step(
    gains: Array, log_policy: Array, legal: Array, recipe: Recipe, t: int
) -> Array:
    """The logits' step towards policy·exp(gain).

    The paper moves every logit by its action's advantage, and a policy gradient by
    that times the action's probability. `evenness` lies between the two.
    """
    policy, even = np.exp(log_policy) * legal, uniform(legal)
    advantage = gains - (policy * gains).sum(axis=1, keepdims=True)
    weights = (1 - recipe.evenness) * policy + recipe.evenness * even
    sunk = (policy < math.exp(-recipe.floor_at(t)) * even) & (advantage < 0)
    step = np.where(sunk, policy, weights) * advantage
    return step - policy * step.sum(axis=1, keepdims=True)


def lesson(
    batch: Batch,
    payoffs: Payoffs,
    log_policy: Array,
    q: Array,
    recipe: Recipe,
    t: int,
) -> Lesson:
    """Round t's. `log_policy` is 0 where illegal, and `q` is [n, channel, action]."""
    rows, policy = np.arange(len(q)), np.exp(log_policy) * batch.legal
    ratios = policy[rows, batch.actions] / batch.sampled
    played, values = q[rows, :, batch.actions], np.einsum("na,nca->nc", policy, q)
    traces = recipe.trace * np.minimum(ratios, 1)
    returns = retrace(batch, payoffs.final, values, played, traces)

    # The estimate divides by one sampling probability, never by the mover's reach.
    gains, surprise = (
        q[rows, payoffs.channels],
        (returns - played)[rows, payoffs.channels],
    )
    gains[rows, batch.actions] += recipe.trust * surprise / batch.sampled
    gains *= payoffs.signs[:, None]
    gains += recipe.anchor_pull * (batch.log_anchor - log_policy)
    gains -= temperatures(batch, recipe, t)[:, None] * log_policy
    step = mirror_step(gains, log_policy, batch.legal, recipe, t)
    weights = np.minimum(others_reach(batch, ratios), recipe.reach_limit)
    return Lesson(returns, weights[:, None] * step)
