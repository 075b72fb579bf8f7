"""What a batch teaches the critic and the policy, as pure functions of arrays.

docs/networks.md derives each formula. n counts decisions, and a *pair* is a decision
with one legal action. A *channel* is a player, counted from the mover on.
"""

import math
from typing import NamedTuple

import numpy as np

from open_spiel_localomd._neural.batch import Batch
from open_spiel_localomd._neural.config import Config
from open_spiel_localomd._play.distributions import uniform
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.ragged import Ragged


class Targets(NamedTuple):
    """Constants for the loss. At a pending decision, both give no gradient."""

    returns: Array  # [n, channel]: the critic's target at the action played.
    policy_weights: Array  # [pairs]: how hard each log-probability is pushed up.


def retrace(
    batch: Batch, payoffs: Array, values: Array, q_chosen: Array, traces: Array
) -> Array:
    """G = V' + c'·(G' - Q'), backwards from the payoff (Munos et al. 2016, eq. 3).

    Args:
        batch: The decisions. A prime marks the next one of the same episode.
        payoffs: [slot, player], for the episodes that ended.
        values: V, [n, channel].
        q_chosen: Q at the action played, [n, channel].
        traces: c, [n]. It is 0 at a pending decision, so G starts from V there.
    """
    channels = np.arange(values.shape[1])
    owners = (batch.players[:, None] + channels) % payoffs.shape[1]
    returns = np.empty_like(values)
    following = payoffs.astype(values.dtype)
    for rows in reversed(batch.steps):
        places = batch.slots[rows, None], owners[rows]
        returns[rows] = following[places]
        td_errors = returns[rows] - q_chosen[rows]
        following[places] = values[rows] + traces[rows, None] * td_errors
    return np.where(batch.is_played[:, None], returns, q_chosen)


def others_reach(batch: Batch, ratios: Array) -> Array:
    """[n]: the product of the `ratios` at other players' earlier moves in the batch."""
    log_ratios = np.log(np.maximum(ratios, 1e-30))
    sums = np.zeros(batch.returns.shape)  # [slot, player]
    log_reach = np.empty(len(ratios))
    for rows in batch.steps:
        slots = batch.slots[rows]
        players = batch.players[rows]
        log_reach[rows] = sums[slots].sum(axis=1) - sums[slots, players]
        sums[slots, players] += log_ratios[rows]
    return np.exp(np.minimum(log_reach, 50.0)).astype(ratios.dtype)


def temperatures(batch: Batch, config: Config, t: int) -> Array:
    """[n]: lower at frequent sets, where there is less noise to be held down."""
    infosets = batch.infosets
    common = config.temperature_at(
        t, mean_visits=infosets.mean_visits, length=len(batch.slots) / batch.episodes
    )
    by_set = common * infosets.visits.astype(np.float32) ** -config.visits_power
    return by_set[infosets.of_decisions]


def pulls(batch: Batch, log_policy: Array, config: Config, t: int) -> Array:
    """[pairs]: the gains that draw the policy to its anchor and to uniform play."""
    temperature = batch.legal.spread(temperatures(batch, config, t))
    to_anchor = config.anchor_pull * (batch.log_anchor - log_policy)
    return to_anchor - temperature * log_policy


def mirror_step(
    gains: Array, policy: Array, legal: Ragged, config: Config, t: int
) -> Array:
    """[pairs]: the weights of a step towards policy·exp(gain).

    The paper moves every logit by its action's advantage, as NeuRD does (Hennes et
    al. 2020), and a policy gradient by that times the action's probability.
    `neurd_share` lies between the two.
    """
    even = uniform(legal)
    advantages = gains - legal.spread(legal.sum(policy * gains))
    mixed = (1 - config.neurd_share) * policy + config.neurd_share * even
    is_below_floor = policy < math.exp(-config.logit_floor_at(t)) * even
    return np.where(is_below_floor & (advantages < 0), policy, mixed) * advantages


def compute_targets(
    batch: Batch,
    payoffs: Array,
    log_policy: Array,
    q: Array,
    config: Config,
    t: int,
) -> Targets:
    """The targets of round t.

    Args:
        batch: The decisions.
        payoffs: [slot, player], normalised.
        log_policy: The current policy's, [pairs].
        q: The critic's, [pairs, channel].
        config: The constants.
        t: The round, counted from 1.
    """
    legal = batch.legal
    policy = np.exp(log_policy)
    ratios = policy[batch.chosen] / batch.behaviour_probabilities
    q_chosen = q[batch.chosen]
    returns = retrace(
        batch,
        payoffs,
        values=legal.sum(policy[:, None] * q),
        q_chosen=q_chosen,
        traces=config.retrace_lambda * np.minimum(ratios, 1) * batch.is_played,
    )

    # The estimate divides by one behaviour probability, never by the mover's reach.
    td_errors = returns[:, 0] - q_chosen[:, 0]
    gains = q[:, 0].copy()
    gains[batch.chosen] += config.td_weight * td_errors / batch.behaviour_probabilities
    gains += pulls(batch, log_policy, config, t)

    reach = np.minimum(others_reach(batch, ratios), config.reach_limit)
    step = mirror_step(gains, policy, legal, config, t)
    return Targets(
        returns=returns, policy_weights=legal.spread(reach * batch.is_played) * step
    )
