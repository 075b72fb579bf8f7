"""The loss of a round. To change what is learned, add a term here."""

from typing import NamedTuple

import torch
from torch import Tensor

from open_spiel_localomd._neural.batch import Batch
from open_spiel_localomd._neural.targets import Targets


class Outputs(NamedTuple):
    """The networks' answers for a batch. Channel 0 of a Q is the mover's."""

    log_policy: Tensor  # [pairs]
    q_chosen: Tensor  # [n, channel], at the action played.
    q: Tensor  # [pairs, channel]. This alone has no gradient, which saves time.


def loss(batch: Batch, outputs: Outputs, targets: Targets) -> Tensor:
    """A sum over the batch's decisions, for each episode that began in its round.

    The actor and the critic share no trained weight, so their terms need no factor.
    """
    device = outputs.q.device
    returns = torch.as_tensor(targets.returns, device=device)
    policy_weights = torch.as_tensor(targets.policy_weights, device=device)

    policy_loss = -(policy_weights * outputs.log_policy).sum()
    critic_loss = (outputs.q_chosen - returns).square().sum()
    return (policy_loss + critic_loss) / batch.episodes
