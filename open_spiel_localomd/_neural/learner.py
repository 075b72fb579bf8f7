"""Trains the actor and the critic, one batch and one gradient step at a time."""

import copy
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from open_spiel_localomd._neural import episodes, masked, networks, update
from open_spiel_localomd._neural.cluster import Cluster
from open_spiel_localomd._neural.episodes import Batch
from open_spiel_localomd._neural.networks import Actor, Critic, as_array
from open_spiel_localomd._neural.optimizer import Soap
from open_spiel_localomd._neural.recipe import Recipe, share_of_average
from open_spiel_localomd._neural.sizing import Sharing
from open_spiel_localomd._runtime import interrupts, memory
from open_spiel_localomd._runtime.arrays import Array

_CRITIC_MOMENTUM = 0.9  # The actor has none, since any lag feeds cycles.
_GREATEST_GRADIENT = 1e15  # The optimizer squares it in single precision.
_WATCHED = 8  # The payoffs' scale comes from so many batches that have a spread.


class Report(NamedTuple):
    """Means over the last batch's decisions."""

    critic_loss: float  # The squared error, over the payoffs' variance.
    policy_loss: float  # The regret of the policy by the critic, in game units.
    entropy: float


def _report(
    legal: Array, log_policy: Array, q: Array, errors: Array, unit: float
) -> Report:
    """`q` is the mover's own, and `unit` a payoff of 1 in game units."""
    policy = np.exp(log_policy) * legal
    regrets = np.where(legal, q, -np.inf).max(axis=1) - (policy * q).sum(axis=1)
    return Report(
        float(np.square(errors).mean()),
        float(regrets.mean()) * unit,
        float(-(policy * log_policy).sum(axis=1).mean()),
    )


class Learner:
    def __init__(
        self, actor: Actor, sharing: Sharing, rate: float, recipe: Recipe
    ) -> None:
        memory.keep_freed_blocks()
        players, device = actor.form.players, actor.units.device
        self.actor, self.sharing, self.rate, self.recipe = actor, sharing, rate, recipe
        channels = players if sharing == "apart" else 1
        scales = dict.fromkeys(actor.features.parameters(), recipe.feature_scale)
        if actor.is_ours:
            scales |= dict.fromkeys(actor.direct.parameters(), recipe.direct_scale)
        for weight, scale in scales.items():
            weight.detach().mul_(scale)
        self.critic = Critic(actor, channels, recipe.recall).to(device)
        self.average = copy.deepcopy(actor)
        self.anchor = copy.deepcopy(actor) if recipe.anchor_time else actor
        self.visits = torch.zeros(recipe.strata, dtype=torch.int16)  # See `Strata`.
        own = [
            w for name, w in actor.named_parameters() if not name.startswith("encoder.")
        ]
        self._optimizers = {
            "actor": Soap(own, 0.0, recipe.optimism, scales),
            "critic": Soap(self.critic.parameters(), _CRITIC_MOMENTUM, 0.0),
        }
        # The batches watched, the payoffs' variance, and each player's mean payoff.
        self._payoffs = torch.zeros(2 + players, dtype=torch.float64)
        self.rounds = self.episodes = 0
        self.report: Callable[[], Report] | None = None  # Computed only if wanted.
        self.has_units = False  # Whether the actor comes with the units of its inputs.

    def state(self) -> dict[str, Tensor]:
        """All that it has learned, as tensors that may be written to."""
        state = {"payoffs": self._payoffs}
        if self.recipe.strata:
            state["visits"] = self.visits
        if self.anchor is not self.actor:
            state |= self.anchor.state_dict(prefix="anchor/")
        for name in ("actor", "average", "critic"):
            state |= getattr(self, name).state_dict(prefix=f"{name}/")
        for name, optimizer in self._optimizers.items():
            for i, each in enumerate(optimizer.state):
                state |= {f"{name}_optimizer/{i}.{k}": v for k, v in each.items()}
        return state

    def foresee_anchor(self, into: Actor) -> None:
        """Writes the anchor as the next step will leave it."""
        share = self.recipe.anchor_share_at(self.rounds + 1)
        networks.follow(self.anchor, self.actor, share, into)

    def learn(self, batch: Batch, team: Cluster) -> None:
        """Takes one round's step. After an error, no weight has changed.

        Each process of the `team` brings a batch of its own.
        """
        t, watched = self.rounds + 1, self._payoffs.clone()
        if watched[0] < _WATCHED:
            team.average([watched := torch.tensor(self._watch(batch.returns))])
        if t == 1 and not self.has_units:
            team.average(
                [largest := torch.tensor(abs(batch.tensors).max((0, 1), initial=0))]
            )
            for actor in (self.actor, self.average, self.anchor):
                actor.units.copy_(largest.where(largest > 1e-20, 1))
        gradients = self._gradients(batch, as_array(watched), t)
        team.average([*gradients["actor"], *gradients["critic"]])
        for name, each in gradients.items():
            if not torch.nn.utils.get_total_norm(each) < _GREATEST_GRADIENT:
                raise networks.not_finite(f"The {name}'s loss or its gradient")
        with interrupts.held():
            self._step(gradients, t)
            self._payoffs.copy_(watched)
            self.visits.copy_(torch.from_numpy(batch.visits))
            self.rounds = t
            self.episodes += len(batch.returns) * team.size

    def _step(self, gradients: dict[str, list[Tensor]], t: int) -> None:
        actor, recipe = self.actor, self.recipe
        if self.anchor is not actor:  # Before the step, so that it can be foreseen.
            networks.follow(self.anchor, actor, recipe.anchor_share_at(t))
        rate, decay = self.rate * recipe.rate_at(t), recipe.decay_at(t)
        for name, factor in ("actor", 1.0), ("critic", recipe.critic_rate):
            self._optimizers[name].step(gradients[name], rate * factor, t, decay)
        share = share_of_average(t, recipe.encoder_pace)
        networks.follow(actor.encoder, self.critic.encoder, share)
        networks.follow(self.average, actor, share_of_average(t, recipe.average_pace))

    def _watch(self, returns: Array) -> Array:
        """The payoffs' statistics, with this batch among them."""
        count, variance, *means = as_array(self._payoffs)
        spread = np.square(
            returns - (means if self.rounds else returns.mean(axis=0))
        ).mean()
        share = 1 / (count + 1)
        means = means + share * (returns.mean(axis=0) - means)
        return np.array(
            [count + (spread > 0), variance + share * (spread - variance), *means]
        )

    def _by_channel(self, batch: Batch, watched: Array) -> update.Payoffs:
        final = (batch.returns - watched[2:]) / (math.sqrt(watched[1]) or 1.0)
        zeros, ones = (
            np.zeros_like(batch.players),
            np.ones(len(batch.players), np.float32),
        )
        if self.sharing == "apart":
            return update.Payoffs(final, batch.players, ones)
        if self.sharing == "opposed":
            return update.Payoffs(final[:, :1], zeros, ones - 2 * (batch.players == 1))
        every = np.arange(len(final))
        own = final[every, episodes.seats_of(every, final.shape[1])]
        return update.Payoffs(own[:, None], zeros, ones)

    def _gradients(
        self, batch: Batch, watched: Array, t: int
    ) -> dict[str, list[Tensor]]:
        if not len(batch.actions):
            return {
                name: [torch.zeros_like(weight) for weight in optimizer.weights]
                for name, optimizer in self._optimizers.items()
            }
        inputs, payoffs = (
            self.actor.inputs(batch.tensors),
            self._by_channel(batch, watched),
        )

        def tensor(array: Array) -> Tensor:
            return torch.tensor(array, device=inputs.device)

        players, rows = tensor(batch.players), np.arange(len(inputs))
        moves = tensor(episodes.last_moves(batch, self.recipe.recall))
        with torch.enable_grad():
            own_inputs = inputs[:, 0].contiguous()
            logits = networks.in_training(self.actor, own_inputs, players)
            # The critic counts from the mover, and the update by fixed channels.
            q = (
                networks.in_training(self.critic, inputs, players, moves)
                * tensor(payoffs.signs).float()[:, None, None]
            )
            if (count := self.critic.channels) > 1:
                turned = (np.arange(count) - batch.players[:, None]) % count
                q = q[tensor(rows[:, None]), tensor(turned)]
            played = q[tensor(rows), :, tensor(batch.actions)]

        with np.errstate(all="ignore"):  # `learn` names any fault.
            log_policy = masked.log_softmax(as_array(logits), batch.legal)
            lesson = update.lesson(
                batch, payoffs, log_policy, as_array(q), self.recipe, t
            )
        errors, count = as_array(played) - lesson.returns, len(batch.returns)
        gradients = {
            "actor": self._back(logits, tensor(-lesson.ascent / count), "actor"),
            "critic": self._back(played, tensor(2 * errors / count), "critic"),
        }
        own = as_array(q)[rows, payoffs.channels] * payoffs.signs[:, None]
        self.report = functools.partial(
            _report, batch.legal, log_policy, own, errors, math.sqrt(watched[1])
        )
        return gradients

    def _back(self, outputs: Tensor, slope: Tensor, name: str) -> list[Tensor]:
        """The weights' gradients, given the loss's slope at the outputs."""
        weights = self._optimizers[name].weights
        gradients = torch.autograd.grad(
            outputs, weights, slope.float(), materialize_grads=True
        )
        return list(gradients)
