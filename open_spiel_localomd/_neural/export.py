"""The actor as a module of dense tensors, for users to take away."""

import copy
import math

import torch
from torch import Tensor, nn

from open_spiel_localomd._neural.networks import Actor
from open_spiel_localomd._play import distributions, recurrence
from open_spiel_localomd._play.distributions import Finish


class PolicyModule(nn.Module):
    """Runs the actor's own layers, and finishes as `Finish` does."""

    def __init__(self, actor: Actor, finish: Finish) -> None:
        super().__init__()
        self.actor = copy.deepcopy(actor).cpu()
        self.finish = finish
        self.eval()

    def forward(self, tensors: Tensor, legal: Tensor, players: Tensor) -> Tensor:
        """From [n, size], [n, actions] and [n] to probabilities [n, actions]."""
        actor = self.actor
        early_power, cutoff, power = self.finish
        is_legal = legal.bool()
        inputs, names = actor.see_dense(tensors.flatten(1).to(actor.input_scales.dtype))
        logits = actor.action_logits(actor(inputs, players.long()), inputs, None)
        logits = early_power * logits.gather(1, names)
        if cutoff:
            log_policy = logits.masked_fill(~is_legal, -math.inf).log_softmax(dim=1)
            log_shares = log_policy + (is_legal.sum(dim=1, keepdim=True) / cutoff).log()
            logits = logits + distributions.TRIM_POWER * log_shares.clamp(max=0)
        return (power * logits).masked_fill(~is_legal, -math.inf).softmax(dim=1)


class RecurrentPolicyModule(nn.Module):
    """`PolicyModule` with the memory of recurrence.py, which the caller carries.

    A player's *state* is the network's input at its last turn: the tensor, followed
    by the traces of the turns before. It has `state_size` numbers.
    """

    def __init__(self, actor: Actor, finish: Finish) -> None:
        super().__init__()
        self.policy = PolicyModule(actor, finish)
        self.state_size = actor.form.size
        self.tensor_size = actor.form.of_game.size
        self.action_places = recurrence.action_places(actor.form)
        self.eval()

    def forward(
        self,
        tensors: Tensor,
        legal: Tensor,
        players: Tensor,
        previous_actions: Tensor,
        states: Tensor,
    ) -> tuple[Tensor, Tensor]:
        """The probabilities [n, actions], and the states [n, state_size] to pass next.

        `previous_actions` [n] are what each mover played at its last turn. At its
        first turn that is -1, and its state is ignored.
        """
        traces = self._traces_after(states, previous_actions.long())
        traces = torch.where(previous_actions[:, None] >= 0, traces, 0)
        inputs = torch.cat([tensors.flatten(1).to(traces.dtype), traces], dim=1)
        return self.policy(inputs, legal, players), inputs

    def _traces_after(self, states: Tensor, actions: Tensor) -> Tensor:
        """The twin of `recurrence._add_events`."""
        size = self.tensor_size
        places = torch.arange(self.action_places, device=actions.device)
        one_hot = actions[:, None] % self.action_places == places
        event = torch.cat([states[:, :size], one_hot.to(states.dtype)], dim=1)
        total, latest, earliest = states[:, size:].chunk(recurrence.TRACES, dim=1)

        faded = 0.5 * latest
        is_faint = faded.abs() < recurrence.FAINTEST * total.abs().clamp(max=1)
        weight = 0.5 ** total[:, size:].sum(dim=1, keepdim=True)
        weight = weight * (weight >= recurrence.FAINTEST)
        traces = total + event, faded * ~is_faint + event, earliest + weight * event
        return torch.cat(traces, dim=1)
