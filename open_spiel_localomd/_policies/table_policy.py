"""The one policy class that solvers, files and `balanced_policy` give."""

import hashlib
import pickle
from pathlib import Path
from typing import Any

import pyspiel
from open_spiel.python import policy as open_spiel_policy

from open_spiel_localomd import _checks
from open_spiel_localomd._game import identity, index
from open_spiel_localomd._game.infosets import describe
from open_spiel_localomd._game.tree import MAX_NODES, Tree, tree_if_small
from open_spiel_localomd._jit import Array
from open_spiel_localomd._policies import json_format, readable, reading
from open_spiel_localomd._policies.sources import Fixed, Live
from open_spiel_localomd._storage import files
from open_spiel_localomd._storage.files import FilePath


class TablePolicy(open_spiel_policy.Policy):
    """An OpenSpiel policy keyed by player and information state.

    Get one from a solver, `load_policy` or `balanced_policy`; the constructor is
    private. A solver's policy is a live view, and a copy of it is a snapshot.

    >>> import pyspiel
    >>> from open_spiel_localomd import LocalOMDSolver
    >>> game = pyspiel.load_game("kuhn_poker")
    >>> policy = LocalOMDSolver(game).average_policy()
    >>> policy.action_probabilities(game.new_initial_state().child(0).child(1))
    {0: 0.5, 1: 0.5}
    >>> round(pyspiel.nash_conv(game, policy.to_pyspiel()), 3)
    0.917
    """

    def __init__(
        self,
        game: pyspiel.Game,
        source: Fixed | Live,
        complete: bool,
        unseen: Any = None,
        max_nodes: int = MAX_NODES,
    ) -> None:
        super().__init__(game, list(range(game.num_players())))
        self._source = source
        self._complete = complete  # Whether the source has all the game's sets.
        self._unseen = unseen  # The policy at other sets; None for uniform.
        self._max_nodes = max_nodes

    def action_probabilities(
        self, state: pyspiel.State, player_id: int | None = None
    ) -> dict[int, float]:
        """The probability of every legal action of the player to move."""
        player = state.current_player()
        if player < 0 or (player_id is not None and player_id != player):
            raise _no_move(state, player_id)
        legal, key = state.legal_actions(), state.information_state_string()
        with self._source.lock:
            infosets = self._source.infosets
            x = infosets.find(player, key)
            if x != index.ABSENT:
                odds = self._source.at(x).tolist()
                answer = dict(zip(infosets.actions(x), odds, strict=True))
                if answer.keys() == set(legal):
                    return answer
        if x != index.ABSENT or self._complete:
            raise ValueError(
                f"The policy has no {describe(player, key)} with these actions: ask "
                f"it about states of the game it was made for, {self.game}."
            )
        if self._unseen is None:
            return dict.fromkeys(legal, 1 / len(legal))
        odds = reading.probabilities(self._unseen, state, "initial_policy")
        return dict(zip(legal, odds, strict=True))

    def to_pyspiel(self, player: int | None = None) -> pyspiel.Policy:
        """A snapshot for OpenSpiel's C++ tools, of one `player` or of all.

        Those tools key a policy by information state alone, so this raises if two
        of the players share one.
        """
        if player is not None and player not in self.player_ids:
            raise ValueError(
                f"player must be one of {self.player_ids}, not {player!r}."
            )
        whole = self._completed()
        table = whole._by_string(self.player_ids if player is None else [player])
        if whole._complete:
            return pyspiel.TabularPolicy(table)
        whole._warn_if_unseen_is_lost()
        return pyspiel.PartialTabularPolicy(table)

    def to_tabular(self, states: Any = None) -> open_spiel_policy.TabularPolicy:
        """OpenSpiel's `TabularPolicy`. Raises if players share an information state."""
        if states is None:
            self._completed()._by_string(self.player_ids)
        else:
            owners: dict[str, int] = {}
            for state in states.values():
                if (player := state.current_player()) >= 0:
                    key = state.information_state_string()
                    if owners.setdefault(key, player) != player:
                        raise _shared_string(player, key)
        return super().to_tabular(states)

    def save(self, path: FilePath) -> None:
        """Writes the policy as JSON, for `load_policy`."""
        policy = self if self._unseen is None else self._completed()
        policy._warn_if_unseen_is_lost()
        pieces = json_format.encode(policy._fixed(), self._game(), policy._complete)
        with files.replacing(path, "utf-8") as file:
            file.writelines(pieces)

    def save_csv(self, path: FilePath) -> None:
        """Writes a row for each action, with its name, to read in a spreadsheet."""
        with files.replacing(path, "utf-8-sig") as file:
            readable.write_csv(file, self.game, self._tree(), self._fixed())

    def __deepcopy__(self, memo: dict[int, Any] | None = None) -> "TablePolicy":
        return TablePolicy(
            self.game, self._fixed(), self._complete, self._unseen, self._max_nodes
        )

    __copy__ = __deepcopy__

    def __reduce__(self) -> tuple[Any, ...]:
        description = self._game()
        check_picklable(description)
        text = "".join(json_format.encode(self._fixed(), description, self._complete))
        return _from_json, (text.encode(), None, "the pickled policy", self._unseen)

    def _tree(self) -> Tree | None:
        return tree_if_small(self.game, self._max_nodes)

    def _game(self) -> dict[str, Any]:
        return identity.describe(self.game, self._tree() if self._complete else None)

    def _fixed(self) -> Fixed:
        return self._source.fixed(growing=not self._complete)

    def _completed(self) -> "TablePolicy":
        """The policy with an entry for every set, if the game can be walked."""
        tree = None if self._complete else self._tree()
        if tree is None:
            return self
        rows = rows_on(self.game, tree, self, "The policy")
        return TablePolicy(self.game, Fixed(tree.infosets, rows), complete=True)

    def _by_string(self, players: list[int]) -> dict[str, list[tuple[int, float]]]:
        source = self._fixed()
        table: dict[str, list[tuple[int, float]]] = {}
        for player in players:
            for key, odds in json_format.entries(source, player):
                if key in table:
                    raise _shared_string(player, key)
                table[key] = list(odds.items())
        return table

    def _warn_if_unseen_is_lost(self) -> None:
        if self._unseen is not None:
            _checks.warn(
                "The export is uniform at information states that training has not "
                "reached, where this policy follows your initial_policy."
            )


def _no_move(state: pyspiel.State, player_id: int | None) -> ValueError:
    if state.is_simultaneous_node():
        return ValueError(
            "The policy was trained on the turn-based form of this game: ask it about "
            "states of pyspiel.convert_to_turn_based(game)."
        )
    who = (
        "No player moves" if player_id is None else f"Player {player_id} does not move"
    )
    return ValueError(f"{who} in this state: ask about the player whose turn it is.")


def _shared_string(player: int, key: str) -> ValueError:
    return ValueError(
        f"The {describe(player, key)} has the same string as another player's, so a "
        "table keyed by string alone would merge them: use the policy as it is, or "
        "to_pyspiel(player=...) for each player."
    )


def policy_digest(policy: TablePolicy) -> str:
    """Tells whether two policy files hold the same table."""
    source = policy._fixed()
    return hashlib.sha256(
        source.infosets.keys.tobytes() + source.rows.astype("<f8").tobytes()
    ).hexdigest()


def check_picklable(description: dict[str, Any]) -> None:
    if identity.rebuild(description) is None:
        raise pickle.PicklingError(
            f"The game {description['string']} cannot be rebuilt from its name, so it "
            "cannot be pickled: use save(path), and pass game= when you load it."
        )


def rows_on(
    game: pyspiel.Game, tree: Tree, policy: Any, name: str, positive: bool = False
) -> Array:
    """Any policy's probability for each row of a tree; quick for ours on that tree."""
    if isinstance(policy, TablePolicy) and policy._source.infosets is tree.infosets:
        rows = policy._fixed().rows
        if not positive or rows.min() > 1e-100:
            return rows
    return reading.tabulate(game, tree, policy, name, positive)


# Users' pickles name this function: keep it importable here.
def _from_json(
    data: bytes, game: pyspiel.Game | None, path: object, unseen: Any = None
) -> TablePolicy:
    content = json_format.parse(data, path)
    game = identity.resolve(content["game"], game, path)
    source = json_format.decode(content, game.num_players(), path)
    max_nodes = max(MAX_NODES, content["game"]["histories"] or 0)
    return TablePolicy(game, source, content["complete"], unseen, max_nodes)


def load_policy(path: FilePath, game: pyspiel.Game | None = None) -> TablePolicy:
    """Reads a policy written by `TablePolicy.save`.

    Pass `game` where it cannot be rebuilt from its name; it is checked against the
    file. The result also serves as a solver's `initial_policy` or `sampling`.

    >>> import tempfile, pyspiel
    >>> from open_spiel_localomd import balanced_policy
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     balanced_policy(pyspiel.load_game("kuhn_poker")).save(f"{folder}/p.json")
    ...     print(load_policy(f"{folder}/p.json").game)
    kuhn_poker()
    """
    return _from_json(Path(path).read_bytes(), game, path)
