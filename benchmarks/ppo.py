"""Self-play PPO (Schulman et al. 2017), as a peer for `DeepLocalOMDSolver`.

It has clipping, several epochs of minibatches, GAE, an entropy bonus, and Adam at a
rate that falls to 0. Its value network sees every seat's tensor, as in MAPPO (Yu et al.
2022). It plays in our pool of episodes, with our sparse first and last layers, so only
the method differs.
"""

from typing import NamedTuple

import numpy as np
import pyspiel
import torch
from torch import Tensor, nn

import open_spiel_localomd as osl
from open_spiel_localomd._game.drivers.lockstep import Lockstep
from open_spiel_localomd._game.inspection.tensors import TensorForm
from open_spiel_localomd._neural import layers, scales, targets
from open_spiel_localomd._neural.batch import Batch
from open_spiel_localomd._neural.config import Config
from open_spiel_localomd._neural.pool import Pool, PoolState
from open_spiel_localomd._play.distributions import Finish
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.ragged import Ragged, SparseRows


class Settings(NamedTuple):
    learning_rate: float = 0.001
    entropy_bonus: float = 0.05
    epochs: int = 4
    minibatches: int = 4
    width: int = 128
    clip: float = 0.2
    gae_lambda: float = 0.95
    longest_gradient: float = 0.5


def _trunk(inputs: int, width: int) -> nn.Module:
    return nn.Sequential(
        layers.InputLayer(inputs, width, deviation=0.1),
        nn.ReLU(),
        nn.Linear(width, width),
        nn.ReLU(),
        nn.Linear(width, width),
        nn.ReLU(),
    )


class PolicyNetwork(nn.Module):
    """It has what `NetworkPolicy` needs of an actor in order to play."""

    device = torch.device("cpu")
    sharpness = 1.0
    cutoff = 0.0

    def __init__(self, form: TensorForm, width: int, input_scales: Array) -> None:
        super().__init__()
        self.form = form
        self.input_scales = input_scales
        self.trunk = _trunk(form.size + form.players, width)
        self.head = layers.ActionLayer(width, form.actions, channels=1)

    def inputs(self, tensors: SparseRows, players: Array, seats: int = 1) -> SparseRows:
        """Each decision's `seats` tensors side by side, and then its player."""
        size = self.form.size
        offsets = tensors.offsets[::seats]
        ids = tensors.ids + size * (tensors.rows % seats)
        values = tensors.values / self.input_scales[tensors.ids]
        return SparseRows(
            offsets=offsets + np.arange(len(offsets)),
            ids=np.insert(ids, offsets[1:], seats * size + players),
            values=np.insert(values, offsets[1:], 1),
            size=seats * size + self.form.players,
        )

    def forward(self, inputs: SparseRows, legal: Ragged) -> Tensor:
        return self.head(self.trunk(inputs), legal).view(-1)

    @torch.no_grad()
    def logits(self, tensors: SparseRows, players: Array, legal: Ragged) -> Array:
        if not len(tensors):
            return np.zeros(0, np.float32)
        return self(self.inputs(tensors, players), legal).numpy()


class PPO:
    def __init__(self, game: pyspiel.Game, seed: int, settings: Settings) -> None:
        ours = osl.DeepLocalOMDSolver(game, seed=seed)  # For its automatic choices.
        form = ours._form
        self.game = game
        self.episodes = 0
        self._settings = settings
        self._batch_size = ours.settings["batch_size"]
        self._generator = np.random.default_rng(seed)
        games = Lockstep(ours._drivers.open(threads=1), form.actions)
        pilot = scales.play_pilot(games, form, self._batch_size, seed)
        self._pool = Pool(games, form, Config(exploration=0.0))
        self._pool_state = PoolState.empty(counters=0)
        self._payoff_scale = scales.PayoffScale(0, 0, pilot.mean_returns)

        torch.manual_seed(seed)
        self._policy = PolicyNetwork(form, settings.width, pilot.input_scales)
        self._value = nn.Sequential(
            _trunk(form.seats * form.size + form.players, settings.width),
            nn.Linear(settings.width, form.players),
        )
        self._weights = [*self._policy.parameters(), *self._value.parameters()]
        self._adam = torch.optim.Adam(self._weights, eps=1e-5, fused=True)

    def policy(self) -> osl.NetworkPolicy:
        return osl.NetworkPolicy(self.game, self._policy, Finish())

    def iteration(self, progress: float) -> None:
        """`progress` is the share of the run that is over, for the rate."""
        settings = self._settings
        self._adam.param_groups[0]["lr"] = settings.learning_rate * (1 - progress)
        keys = Lockstep.random_keys(self._batch_size, self._generator)
        batch, self._pool_state = self._pool.collect(
            self._pool_state, self._policy.logits, keys
        )
        self.episodes += batch.episodes

        seats = self._policy.form.seats
        movers = batch.tensors.take(slice(None, None, seats))
        own_inputs = self._policy.inputs(movers, batch.players)
        all_inputs = self._policy.inputs(batch.tensors, batch.players, seats)
        with torch.no_grad():
            values = self._value(all_inputs).numpy()
        returns = self._lambda_returns(batch, values)
        advantages = returns[:, 0] - values[:, 0]

        for _ in range(settings.epochs):
            order = self._generator.permutation(np.flatnonzero(batch.is_played))
            for rows in np.array_split(order, settings.minibatches):
                errors = self._value(all_inputs.take(rows)) - torch.tensor(
                    returns[rows]
                )
                policy_loss = self._policy_loss(batch, rows, own_inputs, advantages)
                self._step(policy_loss + 0.25 * errors.square().mean())

    def _lambda_returns(self, batch: Batch, values: Array) -> Array:
        """Retrace is TD(λ) if V takes the place of Q, and every trace is λ."""
        ends = batch.returns[batch.ended]
        if not self._payoff_scale.is_final:
            self._payoff_scale = self._payoff_scale.updated(ends)
        payoffs = np.zeros(batch.returns.shape, np.float32)
        payoffs[batch.ended] = self._payoff_scale.normalised(ends)
        traces = np.float32(self._settings.gae_lambda) * batch.is_played
        return targets.retrace(batch, payoffs, values, q_chosen=values, traces=traces)

    def _policy_loss(
        self, batch: Batch, rows: Array, inputs: SparseRows, all_advantages: Array
    ) -> Tensor:
        settings = self._settings
        legal = batch.legal.take(rows)
        log_policy = layers.log_softmax(self._policy(inputs.take(rows), legal), legal)
        chosen = batch.chosen[rows] - batch.legal.offsets[rows] + legal.offsets[:-1]
        before = torch.tensor(batch.behaviour_probabilities[rows])
        ratios = log_policy[torch.tensor(chosen)].exp() / before

        advantages = torch.tensor(all_advantages[rows])
        advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
        clipped = ratios.clamp(1 - settings.clip, 1 + settings.clip)
        surrogate = torch.minimum(ratios * advantages, clipped * advantages).mean()
        entropy = -(log_policy.exp() * log_policy).sum() / len(rows)
        return -surrogate - settings.entropy_bonus * entropy

    def _step(self, loss: Tensor) -> None:
        self._adam.zero_grad()
        loss.backward()
        for weight in self._weights:  # A very large layer's gradient is sparse.
            assert weight.grad is not None
            weight.grad = weight.grad.to_dense()
        nn.utils.clip_grad_norm_(self._weights, self._settings.longest_gradient)
        self._adam.step()
