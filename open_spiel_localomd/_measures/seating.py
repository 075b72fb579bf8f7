"""Plays anybody's policies against each other in lock step, in batches where it can."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyspiel
from open_spiel.python.policy import UniformRandomPolicy

from open_spiel_localomd._game.drivers.choice import DriverChoice
from open_spiel_localomd._game.drivers.lockstep import Decisions, Lockstep
from open_spiel_localomd._game.inspection.tensors import TensorForm
from open_spiel_localomd._neural import episodes, masked
from open_spiel_localomd._neural.episodes import Respond
from open_spiel_localomd._policies import reading
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._tabular.online.consulting import BatchedTable

_NUMBERS = 2**20  # Episodes are played in groups of about so many inputs and outputs.


def is_network(policy: Any) -> bool:
    return callable(getattr(policy, "batch_probabilities", None))


def _is_uniform(policy: Any) -> bool:
    return policy is None or type(policy) in (
        UniformRandomPolicy,
        pyspiel.UniformRandomPolicy,
    )


def _state_by_state(policy: Any) -> Respond:
    def respond(games: Lockstep, found: Decisions) -> Array:
        odds = np.zeros(found.legal.shape)
        for row, episode in enumerate(found.episodes.tolist()):
            state = games.states[episode]
            answer = reading.probabilities(policy, state, "A policy")
            odds[row, state.legal_actions()] = answer
        return odds

    return respond


def _in_batches(game: pyspiel.Game, policy: Any, native: bool) -> Respond | None:
    if _is_uniform(policy):
        return lambda _, found: masked.uniform(found.legal)
    if is_network(policy):
        return lambda _, f: policy.batch_probabilities(
            f.tensors[:, 0], f.legal, f.players
        )
    return BatchedTable.of(game, policy) if native else None


class Seating:
    """The policies as `Respond`s, and the quickest driver that serves them all."""

    def __init__(self, game: pyspiel.Game, policies: Sequence[Any]) -> None:
        drivers = DriverChoice(game)
        batched = [
            _in_batches(game, each, drivers.name == "native") for each in policies
        ]
        if None in batched:  # Only the Python driver has states to ask about.
            drivers = DriverChoice(game, "python")
            batched = [_in_batches(game, each, False) for each in policies]
        pairs = zip(batched, policies, strict=True)
        self.responds = [quick or _state_by_state(each) for quick, each in pairs]
        self.driver = drivers.open(threads=1)

    def returns(
        self,
        form: TensorForm,
        seated: Sequence[Respond],
        count: int,
        rng: np.random.Generator,
    ) -> tuple[Array, bool]:
        """Each episode's returns, and whether any move was left to luck."""
        games, lucky = Lockstep(self.driver, form._replace(seats=1)), False
        group = min(max(_NUMBERS // (form.size + form.actions), 1), 1024)
        returns = np.empty((count, form.players))
        for start in range(0, count, group):
            found = games.start(min(group, count - start), rng)
            while len(found.episodes):
                odds = np.empty(found.legal.shape)
                for player in np.unique(found.players).tolist():
                    rows = found.players == player
                    odds[rows] = seated[player](games, episodes.select(found, rows))
                lucky = lucky or bool(odds.max(axis=1).min() < 1)
                actions = masked.draw(odds, rng.random(len(odds)))
                found = games.step(found.episodes, actions)
            returns[start : start + group] = games.returns
        return returns, lucky or games.met_chance
