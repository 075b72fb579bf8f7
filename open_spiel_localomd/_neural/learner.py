"""Trains the actor and the critic, one batch and one gradient step at a time."""

import copy
import functools
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
import torch
from torch import Tensor

from open_spiel_localomd._neural import layers
from open_spiel_localomd._neural.batch import Batch
from open_spiel_localomd._neural.centring import Centring, Layer
from open_spiel_localomd._neural.config import Config, share_of_average
from open_spiel_localomd._neural.loss import Outputs, loss
from open_spiel_localomd._neural.metrics import Metrics, metrics_of
from open_spiel_localomd._neural.networks import (
    Actor,
    Critic,
    as_array,
    not_finite,
    polyak_update,
)
from open_spiel_localomd._neural.optimizer import Proposal, Soap, Trained
from open_spiel_localomd._neural.pool import PoolState
from open_spiel_localomd._neural.scales import PayoffScale, Pilot
from open_spiel_localomd._neural.targets import Targets, compute_targets
from open_spiel_localomd._runtime import interrupts, memory
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.process_group import ProcessGroup

# Whose payoffs the critic predicts. With two "opposed" players the mover's gives the
# rival's too. Against a fixed policy the learner's "own" is all that matters.
Payoffs = Literal["opposed", "each player's", "own"]

_CRITIC_MOMENTUM = 0.9  # The actor has none, since any lag feeds cycles.
_GREATEST_GRADIENT = 1e15  # The optimizer squares it in single precision.


class Learner:
    """Holds all that a run has learned, which is all that a checkpoint stores.

    Attributes:
        actor: The current policy.
        critic: Its action values.
        average: A Polyak average of the actor, which is the policy to use.
        anchor: A short Polyak average of the actor, which plays the episodes. It lags
            by a step, so that a helper can play the next batch during that step.
        optimizer: That of the actor and the critic.
        payoff_scale: What the payoffs are normalised by.
        pool_state: The episodes that the last round left under way.
        rounds: How many steps it has taken.
        episodes: How many began in those rounds, in all processes.
    """

    def __init__(
        self, actor: Actor, payoffs: Payoffs, learning_rate: float, config: Config
    ) -> None:
        memory.keep_freed_blocks()
        self.payoffs = payoffs
        self.learning_rate = learning_rate
        self.config = config
        self.actor = actor
        with torch.no_grad():
            for name, weight in actor.named_parameters():
                if self._layer_scale(name) != 1:
                    weight.mul_(self._layer_scale(name))
        players = actor.form.players
        channels = players if payoffs == "each player's" else 1
        self.critic = Critic(actor, channels, config.recall).to(actor.device)
        self.average = copy.deepcopy(actor)
        self.anchor = copy.deepcopy(actor)
        self._start_optimizer()
        self.payoff_scale = PayoffScale(batches=0, variance=0, means=np.zeros(players))
        self.pool_state = PoolState.empty(config.counters)
        self.rounds = 0
        self.episodes = 0
        self._has_input_scales = False
        self._measure_last_round: Callable[[], Metrics] | None = None

    @property
    def metrics(self) -> Metrics | None:
        """Of the last round, if it had any decision. They are computed on demand."""
        return self._measure_last_round() if self._measure_last_round else None

    def _start_optimizer(self) -> None:
        self.optimizer = Soap(self._trained_weights())
        self._centred = self._centred_layers()

    def _layer_scale(self, name: str) -> float:
        if name.startswith("features."):
            return self.config.feature_scale
        if name.startswith("direct.") and self.actor.factory is None:
            return self.config.direct_scale
        return 1.0

    def _trained_weights(self) -> dict[str, Trained]:
        large = {
            layer.weight
            for layer in (*self.actor.modules(), *self.critic.modules())
            if isinstance(layer, layers.InputLayer | layers.ActionLayer)
            and layers.has_many_rows(layer.weight)
        }
        trained = {}
        for name, weight in self.actor.named_parameters():
            if not name.startswith("encoder."):
                trained[f"actor/{name}"] = Trained(
                    weight=weight,
                    rate_factor=self._layer_scale(name),
                    momentum=0.0,
                    by_rows=weight in large,
                )
        for name, weight in self.critic.named_parameters():
            trained[f"critic/{name}"] = Trained(
                weight=weight,
                rate_factor=self.config.critic_rate,
                momentum=_CRITIC_MOMENTUM,
                by_rows=weight in large,
            )
        return {
            name: each
            for name, each in trained.items()
            if each.weight.requires_grad and each.weight.numel()
        }

    def _centred_layers(self) -> dict[str, Layer]:
        """A user's module is left out, since it may use its weights in any way."""
        networks = {"actor": self.actor, "critic": self.critic}
        return {
            f"{owner}/{name}": layer
            for owner, network in networks.items()
            for name, layer in network.named_modules()
            if isinstance(layer, Layer)
            and f"{owner}/{name}.weight" in self.optimizer.trained
            and "module" not in name.split(".")
        }

    @property
    def _time(self) -> int:
        """The coming round's t, on which the rates and the temperature depend."""
        return self.config.head_start + self.rounds + 1

    @torch.no_grad()
    def anchor_weights(self, is_foreseen: bool) -> Array:
        """End to end: as they are, or as the coming step will leave them."""
        weights: list[Any] = self.anchor.weights
        if is_foreseen:
            share = self.config.anchor_share_at(self._time)
            pairs = zip(weights, self.actor.weights, strict=True)
            weights = [old.lerp(new, share) for old, new in pairs]
        return as_array(torch.cat([each.flatten() for each in weights]))

    def start_from(self, trained: Actor) -> None:
        """Takes over another actor's weights, before the first round."""
        for actor in (self.actor, self.average, self.anchor):
            actor.load_state_dict(trained.state_dict())
        self.critic.encoder.load_state_dict(trained.encoder.state_dict())
        self._has_input_scales = True

    def take_scales(self, pilot: Pilot) -> None:
        """Before the first round."""
        self.payoff_scale = self.payoff_scale._replace(means=pilot.mean_returns)
        if not self._has_input_scales:
            for actor in (self.actor, self.average, self.anchor):
                actor.input_scales.copy_(torch.from_numpy(pilot.input_scales))

    def stop_opposing(self) -> None:
        """For a game whose returns turn out not to have a constant sum."""
        with interrupts.held():
            self.payoffs = "each player's"
            self.critic.add_rivals_channel()
            self._start_optimizer()

    def learn(self, batch: Batch, pool_state: PoolState, group: ProcessGroup) -> None:
        """Takes one round's step, and notes the pool as the batch has left it.

        Each process of the group brings a batch. After an error, nothing has changed.
        """
        payoff_scale = self._payoff_scale_with(batch, group)
        centring = Centring(self._centred)
        measure = None
        for each in self.optimizer.trained.values():
            each.weight.grad = None
        if len(batch.slots):  # A game may have nothing but forced moves.
            with centring.observing():
                outputs = self._forward(batch)
            targets = self._targets(batch, outputs, payoff_scale)
            loss(batch, outputs, targets).backward()
            outputs = Outputs(*(each.detach() for each in outputs))
            measure = functools.partial(
                metrics_of, batch, outputs, targets, payoff_scale
            )
        proposal = self._proposal(centring, group)

        with interrupts.held():
            self._step(proposal)
            self.payoff_scale = payoff_scale
            self.pool_state = pool_state
            self._measure_last_round = measure
            self.rounds += 1
            self.episodes += batch.episodes * group.size

    def _payoff_scale_with(self, batch: Batch, group: ProcessGroup) -> PayoffScale:
        if self.payoff_scale.is_final:
            return self.payoff_scale
        own = self.payoff_scale.updated(batch.returns[batch.ended])
        (mean,) = group.all_reduce_mean([torch.from_numpy(own.to_array())])
        return PayoffScale.from_array(mean.numpy())

    def _forward(self, batch: Batch) -> Outputs:
        actor = self.actor
        infosets = batch.infosets
        inputs, legal = actor.see(batch.tensors, batch.legal, actor.form.seats)
        movers = inputs.take(slice(None, None, actor.form.seats))
        own = actor.placed(movers)

        hidden = actor(actor.placed(movers.take(infosets.firsts)), infosets.players)
        rows = torch.as_tensor(infosets.of_decisions, device=actor.device)
        logits = actor.action_logits(hidden.index_select(0, rows), own, legal)

        hidden = self.critic(actor.placed(inputs), batch.players, batch.last_moves)
        with torch.no_grad():
            q = self.critic.q(hidden, own, legal)
        return Outputs(
            log_policy=layers.log_softmax(logits, batch.legal),
            q_chosen=self.critic.q(hidden, own, legal.one_in_each(batch.chosen)),
            q=q,
        )

    def _targets(self, batch: Batch, outputs: Outputs, scale: PayoffScale) -> Targets:
        q = as_array(outputs.q)
        channels = q.shape[1]
        if self.payoffs == "opposed":
            q = np.hstack([q, -q])
        payoffs = np.zeros(batch.returns.shape, np.float32)
        with np.errstate(all="ignore"):  # `_gradients` names any fault.
            payoffs[batch.ended] = scale.normalised(batch.returns[batch.ended])
            targets = compute_targets(
                batch,
                payoffs=payoffs,
                log_policy=as_array(outputs.log_policy),
                q=q,
                config=self.config,
                t=self._time,
            )
        return targets._replace(returns=targets.returns[:, :channels])

    def _gradients(self, group: ProcessGroup) -> dict[str, Tensor]:
        """Each trained weight's, averaged over the processes, and checked."""
        trained = self.optimizer.trained
        own = [_gradient_of(each) for each in trained.values()]
        gradients = dict(zip(trained, group.all_reduce_mean(own), strict=True))
        for name, gradient in gradients.items():
            numbers = gradient.values() if gradient.is_sparse else gradient
            if not torch.linalg.vector_norm(numbers) < _GREATEST_GRADIENT:
                network = name.partition("/")[0]
                raise not_finite(f"The {network}'s loss or its gradient")
        return gradients

    def _proposal(self, centring: Centring, group: ProcessGroup) -> Proposal:
        gradients = self._gradients(group)
        centring.average_over(group)
        centring.centre(gradients)
        proposal = self.optimizer.propose(gradients)
        centring.uncentre(proposal)
        return proposal

    def _step(self, proposal: Proposal) -> None:
        config = self.config
        t = self._time
        polyak_update(self.anchor, self.actor, config.anchor_share_at(t))
        rate = self.learning_rate * config.rate_at(t, self.optimizer.steps + 1)
        self.optimizer.apply(proposal, rate, config.decay_at(t))
        encoder_share = share_of_average(t, config.encoder_pace)
        polyak_update(self.actor.encoder, self.critic.encoder, encoder_share)
        polyak_update(
            self.average, self.actor, share_of_average(t, config.average_pace)
        )


def _gradient_of(trained: Trained) -> Tensor:
    """In float32, and sparse exactly for the weights that are trained by rows."""
    gradient = trained.weight.grad
    if gradient is None:
        gradient = torch.zeros_like(trained.weight)
    if trained.by_rows and layers.takes_sparse_path(gradient):
        return gradient.coalesce() if gradient.is_sparse else gradient.to_sparse(1)
    return gradient.to_dense().float()
