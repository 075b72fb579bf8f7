"""The final policies of a huge game's runs, and their matches against each other."""

import contextlib
import dataclasses
import functools
import hashlib
import io
import itertools
import json
import pickle
from typing import Any

import cloudpickle
import pyspiel
from open_spiel.python.policy import UniformRandomPolicy

from open_spiel_localomd._game.inspection import traits
from open_spiel_localomd._game.loading.game_text import GameText
from open_spiel_localomd._measures.estimates import Estimate
from open_spiel_localomd._measures.match import head_to_head
from open_spiel_localomd._policies.base import BasePolicy
from open_spiel_localomd._solvers import policy_files
from open_spiel_localomd.compare._points import UNIFORM


class _Pickler(cloudpickle.Pickler):
    """Leaves out the game, since not every game can be pickled."""

    def persistent_id(self, value: Any) -> str | None:
        return "game" if isinstance(value, pyspiel.Game) else None


class _ByString:
    """The average policy of one of OpenSpiel's C++ solvers, read from its pickle.

    The pickle itself would load its game by name, which fails for some and crashes for
    others.
    """

    def __init__(self, solver: Any) -> None:
        table = solver.__getstate__().partition("[SolverValuesTable]\n")[2]
        pieces = table.split("<~>")
        self._weights = {
            key: list(map(float.fromhex, values.split(";")[2].split(",")))
            for key, values in zip(pieces[::2], pieces[1::2], strict=True)
        }

    def action_probabilities(self, state: pyspiel.State) -> dict[int, float]:
        legal = state.legal_actions()
        weights = self._weights.get(state.information_state_string(), [0.0])
        if not any(weights):
            return dict.fromkeys(legal, 1 / len(legal))
        total = sum(weights)
        return {a: weight / total for a, weight in zip(legal, weights, strict=True)}


def packed(solver: Any, policy: Any) -> bytes:
    """A policy file of ours, or else a pickle, or else nothing."""
    if isinstance(policy, BasePolicy) and not policy._needs_code():
        return policy._as_file()
    candidates = [solver] if isinstance(policy, pyspiel.Policy) else [policy, solver]
    for each in candidates:
        with contextlib.suppress(Exception):  # A user's object may raise anything.
            is_compiled = type(each).__module__ == "pyspiel"
            kept = _ByString(each) if is_compiled else each
            file = io.BytesIO()
            _Pickler(file).dump((kept is not solver, kept))
            return file.getvalue()
    return b""


def _unpacked(data: bytes, game: pyspiel.Game) -> tuple[Any, Any]:
    """The policy, and any solver that it points into."""
    if not data.startswith(pickle.PROTO):
        return policy_files.from_bytes(data, "a kept policy", game), None

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, _: Any) -> pyspiel.Game:
            return game

    is_policy, kept = Unpickler(io.BytesIO(data)).load()
    return (kept, None) if is_policy else (kept.average_policy(), kept)


@dataclasses.dataclass(frozen=True)
class Tournament:
    """Every pair of one seed's policies on one game, uniform play among them."""

    game: GameText
    seed: int
    runs: tuple[tuple[str, str], ...]  # Each solver's name, and its run's key.
    episodes: int  # In each seat.
    releases: tuple[str, ...]
    policies: tuple[bytes, ...] = ()  # Filled in only when it is about to be played.

    @functools.cached_property
    def key(self) -> str:
        facts = json.dumps([self.runs, self.seed, self.episodes])
        return hashlib.sha256(facts.encode()).hexdigest()[:32]

    def __str__(self) -> str:
        return f"The matches on {self.game.label} (seed {self.seed})"

    def perform(self) -> dict[str, Any]:
        game = self.game.load()[0]
        kept = [_unpacked(data, game) for data in self.policies]
        named = [
            (name, each[0]) for (name, _), each in zip(self.runs, kept, strict=True)
        ]
        named.append((UNIFORM, UniformRandomPolicy(game)))
        known_sum = traits.of(game).known_sum if game.num_players() == 2 else None
        results: dict[tuple[str, str], Estimate] = {}
        for (name, policy), (rival, opponent) in itertools.permutations(named, 2):
            mirrored = results.get((rival, name))
            if mirrored is not None and known_sum is not None:  # It is the same match.
                results[name, rival] = mirrored._replace(mean=known_sum - mirrored.mean)
            else:
                results[name, rival] = head_to_head(
                    game, policy, opponent, episodes=self.episodes, seed=self.seed
                ).overall
        return {"matches": [[*pair, *result] for pair, result in results.items()]}
