"""What the package's own policies share."""

import dataclasses
import functools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pyspiel
from open_spiel.python import policy as open_spiel_policy
from open_spiel.python import rl_agent

from open_spiel_localomd._game import kinds
from open_spiel_localomd._game.inspection import playouts, simultaneous
from open_spiel_localomd._policies.agents import PolicyAgent, SamplingBot
from open_spiel_localomd._policies.tables import PlainTable, shared_string
from open_spiel_localomd._runtime import checks
from open_spiel_localomd._storage.files import FilePath


@dataclasses.dataclass
class Origin:
    """How a policy was made, for its report. A live view shares its solver's."""

    solver: str
    iterations: int
    locked: Sequence[int] = ()  # The sets that were, on the game's tree.
    trust: float | None = None  # In an opponent that it exploits.
    own_nash_conv: float | None = None  # With either, how near it came to its aim.


class BasePolicy(open_spiel_policy.Policy):
    """A copy of one is a snapshot."""

    _origin: Origin | None = None

    def __init__(self, game: pyspiel.Game) -> None:
        # OpenSpiel's constructor would also seed a generator, which is slow.
        self.game = game
        self.player_ids = list(range(game.num_players()))

    @functools.cached_property
    def _random_state(self) -> np.random.RandomState:
        return np.random.RandomState()

    def _at_state(self, state: pyspiel.State, player: int) -> dict[int, float]:
        raise NotImplementedError

    def _at_string(self, key: str, player_id: int | None) -> dict[int, float]:
        raise NotImplementedError

    def _at_states(
        self, states: Iterable[pyspiel.State]
    ) -> Iterator[list[float]] | None:
        """Each state's probabilities by legal action, if that is quicker in bulk."""
        return None

    def _plain_table(self) -> PlainTable | None:
        """The whole policy as arrays, unless it has to be asked about states."""
        return None

    def _responder(self, game: pyspiel.Game) -> Any:
        """Its own `Respond` for batches of that game, if it has one."""
        return None

    def _needs_past(self) -> bool:
        """Whether its answer depends on more than the game shows in the present."""
        return False

    def _needs_code(self) -> bool:
        """Whether its file leaves out some code of the user's."""
        raise NotImplementedError

    def _check_listable(self) -> None:
        """Raises now if `save_csv` would."""

    def _as_file(self) -> bytes:
        """What `load_policy` reads."""
        raise NotImplementedError

    def _at_tensor(
        self, kind: str, tensor: Sequence[float], legal: list[int], player: int
    ) -> dict[int, float]:
        """For an agent, which gets no state. Raises unless the tensor is enough."""
        raise NotImplementedError

    @functools.cached_property
    def _plays_simultaneous_form(self) -> bool:
        return simultaneous.is_converted(self.game)

    def to_pyspiel(self, player: int | None = None) -> pyspiel.Policy:
        raise NotImplementedError

    def save(self, path: FilePath) -> None:
        raise NotImplementedError

    def save_csv(self, path: FilePath) -> None:
        raise NotImplementedError

    def action_probabilities(
        self, state: pyspiel.State | str, player_id: int | None = None
    ) -> dict[int, float]:
        """The probability of every legal action of the player to move.

        As on OpenSpiel's C++ policies, `state` may be an information-state string.
        If the policy's game was converted to turn-based, it may also be a state of
        the original game, in which `player_id` says whose move is meant.
        """
        if isinstance(state, str):
            return self._at_string(state, player_id)
        if self._plays_simultaneous_form and kinds.is_simultaneous(state.get_game()):
            movers = simultaneous.movers(state)
            mover = movers[0] if player_id is None and len(movers) == 1 else player_id
            if mover is None or mover not in movers:
                raise _no_move(state, player_id)
            state = simultaneous.turn_based_state(self.game, state, mover)
        elif state.is_simultaneous_node():
            raise ValueError(
                "The state has simultaneous moves, so it is not of the policy's game, "
                f"{self.game}: train on pyspiel.convert_to_turn_based(game)."
            )
        player = playouts.mover(state)
        if player < 0 or (player_id is not None and player_id != player):
            raise _no_move(state, player_id)
        return self._at_state(state, player)

    def get_state_policy(
        self, state: pyspiel.State | str, player_id: int | None = None
    ) -> list[tuple[int, float]]:
        """`action_probabilities` as (action, probability) pairs."""
        return list(self.action_probabilities(state, player_id).items())

    def get_state_policy_as_parallel_vectors(
        self, state: pyspiel.State | str
    ) -> tuple[list[int], list[float]]:
        """The actions and their probabilities, as on OpenSpiel's C++ policies."""
        probabilities = self.action_probabilities(state)
        return list(probabilities), list(probabilities.values())

    def _player(self, player: Any) -> int:
        if player not in self.player_ids:
            raise ValueError(
                f"player must be one of {self.player_ids}, not {player!r}."
            )
        return int(player)

    def bot(self, player: int, seed: int | None = None) -> pyspiel.Bot:
        """A bot that plays this policy, for the Python or the C++ `evaluate_bots`.

        If `seed` is None, it is drawn from NumPy's global generator.
        """
        return SamplingBot(self, self._player(player), checks.seed("seed", seed))

    def agent(self, player: int, seed: int | None = None) -> rl_agent.AbstractAgent:
        """An agent that plays this policy in an `rl_environment.Environment`.

        It never learns. If `seed` is None, it is drawn from NumPy's global generator.
        """
        return PolicyAgent(self, self._player(player), checks.seed("seed", seed))

    def to_tabular(self, states: Any = None) -> open_spiel_policy.TabularPolicy:
        """OpenSpiel's `TabularPolicy`. Raises if players share an information state."""
        if states is None:
            with checks.no_warnings():
                self.to_pyspiel()  # It raises the same errors.
        owners: dict[str, int] = {}
        for state in (states or {}).values():
            player = playouts.mover(state)
            if player >= 0:
                key = playouts.information_state(state)
                if owners.setdefault(key, player) != player:
                    raise shared_string(player, key)
        return super().to_tabular(states)


def _no_move(state: pyspiel.State, player_id: int | None) -> ValueError:
    if state.is_simultaneous_node() and player_id is None:
        return ValueError("Several players move in this state: pass player_id as well.")
    who = (
        "No player moves" if player_id is None else f"Player {player_id} does not move"
    )
    return ValueError(f"{who} in this state: ask about the player whose turn it is.")
