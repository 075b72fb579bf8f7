"""The figures of a batch, for users to watch."""

from typing import NamedTuple

import numpy as np

from open_spiel_localomd._neural.batch import Batch
from open_spiel_localomd._neural.loss import Outputs
from open_spiel_localomd._neural.networks import as_array
from open_spiel_localomd._neural.scales import PayoffScale
from open_spiel_localomd._neural.targets import Targets
from open_spiel_localomd._runtime.arrays import Array


class Metrics(NamedTuple):
    """Means over the last batch's decisions."""

    critic_loss: float  # The squared error, over the payoffs' variance.
    regret: float  # What the best action would gain by the critic, in game units.
    entropy: float


@np.errstate(all="ignore")
def metrics_of(
    batch: Batch, outputs: Outputs, targets: Targets, scale: PayoffScale
) -> Metrics:
    legal = batch.legal
    q = as_array(outputs.q)
    log_policy = as_array(outputs.log_policy)
    policy = np.exp(log_policy)

    def mean(by_decision: Array) -> float:
        played = by_decision[batch.is_played]
        return float(played.mean()) if len(played) else 0.0

    return Metrics(
        critic_loss=mean(np.square(q[batch.chosen] - targets.returns)),
        regret=scale.deviation * mean(legal.max(q[:, 0]) - legal.sum(policy * q[:, 0])),
        entropy=mean(-legal.sum(policy * log_policy)),
    )
