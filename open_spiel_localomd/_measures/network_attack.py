"""Responses that `DeepLocalOMDSolver(opponent=...)` finds, for all seats at once."""

from typing import Any

import numpy as np
import pyspiel

from open_spiel_localomd._game.drivers.lockstep import Decisions, Lockstep
from open_spiel_localomd._game.inspection import survey, tensors
from open_spiel_localomd._measures.budget import Budget
from open_spiel_localomd._measures.estimates import Moments
from open_spiel_localomd._neural import config, sizing
from open_spiel_localomd._neural.policy import NetworkPolicy
from open_spiel_localomd._play.seating import Seating
from open_spiel_localomd._runtime import checks, process_group
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.ragged import Ragged
from open_spiel_localomd._solvers.deep import DeepLocalOMDSolver

_LEAST_ROUNDS = 3000  # A small budget is spent in smaller batches, to get so many.
_LEAST_BATCH = 32


def _batch_size(game: pyspiel.Game, footprint: sizing.Footprint, budget: int) -> int:
    usual = sizing.batch_size(game, footprint, sizing.RESPONSE)
    return max(min(usual, max(budget // _LEAST_ROUNDS, _LEAST_BATCH), budget), 1)


def trained_response(
    game: pyspiel.Game, opponent: Any, seed: int, episodes: int, budget: Budget
) -> NetworkPolicy:
    """Spends at most so many episodes on training, equally on each seat."""
    form = tensors.required_form(game, survey.best_kind(game))
    is_ours = isinstance(opponent, NetworkPolicy)
    # A network of ours has learned much that its response needs too.
    start = opponent if is_ours and opponent._form.of_game == form else None
    footprint = sizing.Footprint(
        form=form if start is None else start._form,
        width=opponent._actor.width if is_ours else config.WIDTH,
        is_dense=start is not None and start._actor.is_dense,
    )
    batch_size = _batch_size(game, footprint, episodes)
    # Any response gives a bound, whatever it can see. Under torchrun it is this
    # process's own affair.
    with checks.no_warnings(), process_group.alone():
        solver = DeepLocalOMDSolver(
            game,
            seed,
            opponent=opponent,
            initial_policy=start,
            width=footprint.width,
            batch_size=batch_size,
            device="cpu" if start is None else start._actor.device,
        )
    budget.spend(solver.run, episodes // batch_size, each=batch_size)
    return solver.average_policy()


def _likeliest(probabilities: Array, legal: Ragged) -> Array:
    """Uniform over each decision's likeliest actions."""
    is_best = (probabilities == legal.spread(legal.max(probabilities))).astype(float)
    return is_best / legal.spread(legal.sum(is_best))


class Greedy:
    """A policy that plays another's likeliest action, or any of several such."""

    def __init__(self, policy: NetworkPolicy) -> None:
        self._policy = policy

    def action_probabilities(self, state: pyspiel.State) -> dict[int, float]:
        answer = self._policy.action_probabilities(state)
        legal = Ragged.from_lists([list(answer)])
        best = _likeliest(np.array(list(answer.values())), legal)
        return dict(zip(answer, best.tolist(), strict=True))


class NetworkAttack:
    """Holds a network that has been trained against one policy. See `Attack`."""

    method = "network"

    def __init__(
        self, game: pyspiel.Game, policy: Any, seed: int, episodes: int, budget: Budget
    ) -> None:
        response = trained_response(game, policy, seed, episodes, budget)
        self._budget = budget
        self._players = game.num_players()
        self._seating = Seating(game, [policy, response])
        self._rng = np.random.default_rng(seed).spawn(1)[0]

    def measure(self, weights: Array, episodes: int, seat: int | None) -> Moments:
        policy, response = self._seating.responds

        def greedy(games: Lockstep, found: Decisions) -> Array:
            return _likeliest(response(games, found), found.legal)

        seated = [greedy if p == seat else policy for p in range(self._players)]

        def play(count: int) -> Array:
            return self._seating.play(seated, count, self._rng).returns @ weights

        return Moments.of(self._budget.sample(play, episodes))
