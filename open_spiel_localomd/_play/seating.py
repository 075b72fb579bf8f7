"""Plays anybody's policies against each other in lock step, in batches where it can."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyspiel

from open_spiel_localomd._game.drivers.choice import DriverChoice
from open_spiel_localomd._game.drivers.lockstep import Decisions, Lockstep
from open_spiel_localomd._game.inspection import tensors
from open_spiel_localomd._play import loop, remembering
from open_spiel_localomd._play.loop import Respond
from open_spiel_localomd._policies import reading
from open_spiel_localomd._policies.base import BasePolicy
from open_spiel_localomd._policies.consulting import BatchedTable
from open_spiel_localomd._runtime.arrays import Array

# Episodes are played in groups of at most so many, and so many inputs and outputs.
_GROUP = 1024
_NUMBERS = 2**22


class Played(NamedTuple):
    returns: Array  # [episode, player]
    had_luck: bool  # Whether any move was left to chance or to a mixed policy.


def is_network(policy: Any) -> bool:
    return callable(getattr(policy, "batch_probabilities", None))


def _state_by_state(policy: Any) -> Respond:
    def respond(games: Lockstep, found: Decisions) -> Array:
        probabilities = []
        for slot in found.slots.tolist():
            probabilities += reading.probabilities(
                policy, games.state(slot), "A policy"
            )
        return np.array(probabilities)

    return respond


def _by_tensors(game: pyspiel.Game, policy: Any) -> Respond:
    """For anybody's network that has `batch_probabilities`."""
    kind = policy.tensor if isinstance(policy, BasePolicy) else None
    form = tensors.required_form(game, kind)._replace(seats=1)

    def respond(games: Lockstep, found: Decisions) -> Array:
        legal = found.legal
        seen = games.tensors(found.slots, form)
        mask = legal.scatter(np.ones(len(legal.ids), bool), form.actions)
        answers = policy.batch_probabilities(seen.dense, mask, found.players)
        probabilities = np.asarray(answers)[legal.rows, legal.ids]
        if not ((probabilities >= 0).all() and (legal.sum(probabilities) > 0).all()):
            raise ValueError(
                "A policy's batch_probabilities gives a negative or NaN probability, "
                "or 0 to every legal action: give a distribution."
            )
        return probabilities

    return respond


def _in_batches(game: pyspiel.Game, policy: Any, is_native: bool) -> Respond | None:
    if reading.is_uniform(policy):
        return loop.uniform
    if is_network(policy):
        own = policy._responder(game) if isinstance(policy, BasePolicy) else None
        return own or _by_tensors(game, policy)
    return BatchedTable.of(game, policy) if is_native else None


def recurrent_forms(policies: Sequence[Any]) -> list[tensors.TensorForm]:
    """Those for which a `Lockstep` must keep memories, if these policies play in it."""
    return [
        each._form for each in filter(is_network, policies) if reading.needs_past(each)
    ]


def needs_states(game: pyspiel.Game, policy: Any) -> bool:
    """Whether it must be asked about states, which only the Python driver has."""
    return _in_batches(game, policy, is_native=True) is None


def responder(game: pyspiel.Game, policy: Any, drivers: DriverChoice) -> Respond:
    batched = _in_batches(game, policy, is_native=drivers.name == "native")
    return batched or _state_by_state(policy)


class Seating:
    """The policies as `Respond`s, and the quickest driver that serves them all."""

    def __init__(self, game: pyspiel.Game, policies: Sequence[Any]) -> None:
        in_python = any(needs_states(game, each) for each in policies)
        self.drivers = DriverChoice(game, "python" if in_python else "auto")
        self.responds = [responder(game, each, self.drivers) for each in policies]
        self._forms = [tensors.required_form(game), *recurrent_forms(policies)]
        self.games = remembering.lockstep_for(self._forms, self.drivers.open(threads=1))

    def play(
        self, seated: Sequence[Respond], episodes: int, rng: np.random.Generator
    ) -> Played:
        """Plays so many episodes, with one `Respond` in each seat."""
        numbers = max(form.size + form.actions for form in self._forms)
        group = min(max(_NUMBERS // numbers, 1), _GROUP)
        groups = [
            self._play_group(seated, min(group, episodes - start), rng)
            for start in range(0, episodes, group)
        ]
        return Played(
            returns=np.concatenate([each.returns for each in groups]),
            had_luck=any(each.had_luck for each in groups),
        )

    def _play_group(
        self, seated: Sequence[Respond], episodes: int, rng: np.random.Generator
    ) -> Played:
        games = self.games
        slots = np.arange(episodes)
        games.place(slots, Lockstep.random_keys(episodes, rng))
        was_mixed = False

        def act(found: Decisions) -> Array:
            nonlocal was_mixed
            legal = found.legal
            probabilities = np.empty(len(legal.ids))
            for player in np.unique(found.players).tolist():
                moves = found.players == player
                answer = seated[player](games, found.where(moves))
                probabilities[legal.spread(moves)] = answer
            was_mixed |= bool(((probabilities > 0) & (probabilities < 1)).any())
            return loop.drawn(probabilities, found)

        loop.play_on(games, slots, act)
        met_chance = bool((games.histories(slots).ids < 0).any())
        return Played(returns=games.returns[slots], had_luck=was_mixed or met_chance)
