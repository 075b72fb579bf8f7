"""The policy that tabular solvers, their files and `balanced_policy` give."""

import copy
import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np
import pyspiel
from open_spiel.python.policy import TabularPolicy

from open_spiel_localomd._game.flat import index
from open_spiel_localomd._game.flat.tree import (
    MAX_NODES,
    Allowance,
    Tree,
    tree_if_small,
)
from open_spiel_localomd._game.inspection import playouts, traits
from open_spiel_localomd._game.kinds import set_name
from open_spiel_localomd._game.loading import identity, pickling
from open_spiel_localomd._legacy import old_games
from open_spiel_localomd._policies import (
    by_tensor,
    json_format,
    readable,
    reading,
    recall,
)
from open_spiel_localomd._policies.abstraction import Abstraction, key_of
from open_spiel_localomd._policies.base import BasePolicy
from open_spiel_localomd._policies.names import Names
from open_spiel_localomd._policies.tables import (
    Fixed,
    PlainTable,
    Source,
    entry_at,
    joined,
    over_legal,
)
from open_spiel_localomd._policies.tabular_members import (
    Editable,
    Order,
    Orders,
    of_order,
)
from open_spiel_localomd._runtime import checks
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._storage import files
from open_spiel_localomd._storage.files import FilePath


class TablePolicy(BasePolicy, TabularPolicy):
    """An OpenSpiel policy keyed by player and information state.

    Get one from a solver, `load_policy` or `balanced_policy`; the constructor is
    private. It serves as OpenSpiel's `TabularPolicy`, and in its C++ tools too.

    >>> import pyspiel
    >>> from open_spiel_localomd import LocalOMDSolver
    >>> game = pyspiel.load_game("kuhn_poker")
    >>> policy = LocalOMDSolver(game).average_policy()
    >>> policy.action_probabilities(game.new_initial_state().child(0).child(1))
    {0: 0.5, 1: 0.5}
    >>> round(pyspiel.nash_conv(game, policy), 3)
    0.917
    """

    def __init__(
        self,
        game: pyspiel.Game,
        source: Source,
        complete: bool,
        unseen: Any = None,
        allowance: Allowance = Allowance(),  # noqa: B008
        abstraction: Abstraction = None,
        tree: Tree | None = None,
    ) -> None:
        super().__init__(game)
        self._source = source
        self._complete = complete  # Whether the source has all the game's sets.
        self._unseen = unseen  # The policy at other sets; None for uniform.
        self._allowance = allowance  # For a tree to export on.
        self._abstraction = abstraction
        self._own_tree = tree  # That it was made on. A Python game may change later.
        self._orders = Orders()
        self._lent: list[pyspiel.Policy] = []  # C++ objects may still point at these.
        self._lent_rows = np.zeros(0)  # Those of the last one.

    @classmethod
    def _on_tree(cls, game: pyspiel.Game, tree: Tree, rows: Array | Source) -> Self:
        source = Fixed(tree.infosets, rows) if isinstance(rows, np.ndarray) else rows
        return cls(game, source, not tree.has_impossible, tree=tree)

    def _at_state(self, state: pyspiel.State, player: int) -> dict[int, float]:
        legal = playouts.legal_actions(state)
        key = key_of(self._abstraction, state)
        with self._source.lock:
            x = self._source.infosets.find(player, key, legal)
            if x >= 0:
                return dict(zip(legal, self._source.at(x).tolist(), strict=True))
            if x == index.CLASH:
                x = self._source.infosets.find(player, key, ())
                return over_legal(self._source, x, legal, "The policy")
        if self._complete:
            raise ValueError(
                f"The policy has no {set_name(player, key)}: ask "
                f"it about states of the game it was made for, {self.game}."
            )
        if self._unseen is None:
            return dict.fromkeys(legal, 1 / len(legal))
        probabilities = reading.probabilities(self._unseen, state, "initial_policy")
        return dict(zip(legal, probabilities, strict=True))

    def _at_string(self, key: str, player_id: int | None) -> dict[int, float]:
        if self._abstraction is not None:
            return self._by_information_state()._at_string(key, player_id)
        players = self.player_ids if player_id is None else [self._player(player_id)]
        with self._source.lock:
            infosets = self._source.infosets
            sets = (infosets.find(player, key, ()) for player in players)
            found = [x for x in sets if x >= 0]
            if len(found) == 1:
                return entry_at(self._source, found[0])
        if found:
            raise ValueError(
                f"Several players have the information state {key!r}: pass player_id "
                "as well, or pass the state."
            )
        tree = self._tree()
        if tree is not None:
            if any(tree.infosets.find(p, key, ()) >= 0 for p in players):
                if not self._complete:
                    return self._completed()._at_string(key, player_id)
            elif self._names.printed_as(key, players):
                player, key = tree.infosets.name(self._names.find_set(key, player_id))
                return self._at_string(key, player)
        raise KeyError(
            f"The policy lists no information state {key!r}. Pass the state itself to "
            "ask about one that training has not reached."
        )

    @functools.cached_property
    def _names(self) -> Names:
        tree = self._tree()
        assert tree is not None
        return Names(self.game, tree)

    def _at_tensor(
        self, kind: str, tensor: Sequence[float], legal: list[int], player: int
    ) -> dict[int, float]:
        tree = self._tree()
        cause = "the game cannot be walked to match the two"
        if tree is not None:
            states = by_tensor.states_with(self.game, tree, kind, tensor, legal, player)
            answers = [self._at_state(state, player) for state in states]
            if answers and answers.count(answers[0]) == len(answers):
                return answers[0]
            cause = f"the {kind} tensor does not tell which string is meant"
        raise ValueError(
            f"A table is keyed by strings, an environment gives tensors, and {cause}: "
            "make it as rl_environment.Environment(game, include_full_state=True)."
        )

    def to_pyspiel(self, player: int | None = None) -> pyspiel.Policy:
        """A snapshot for OpenSpiel's C++ tools, of one `player` or of all.

        Those tools key a policy by information state alone, so this raises if two
        of the players share one.
        """
        players = self.player_ids if player is None else [self._player(player)]
        whole = self._by_information_state()
        by_string = whole._fixed().by_string(players)
        table = {key: list(each.items()) for key, each in by_string.items()}
        if whole._complete:
            return pyspiel.TabularPolicy(table)
        whole._warn_if_unseen_is_lost()
        return pyspiel.PartialTabularPolicy(table)

    def _pybind11_conduit_v1_(self, *request: Any) -> Any:
        """pybind11 asks this for a C++ object, so OpenSpiel's C++ tools take ours."""
        if pyspiel.TabularPolicy({})._pybind11_conduit_v1_(*request) is None:
            return None  # Something other than a policy is wanted.
        rows = self._fixed().rows
        if not np.array_equal(rows, self._lent_rows):
            self._lent.append(self.to_pyspiel())
            self._lent_rows = rows
        return self._lent[-1]._pybind11_conduit_v1_(*request)

    def to_dict(self, by_player: bool = False) -> dict[Any, Any]:
        """A snapshot, as {information state: [(action, probability), ...]}.

        As in OpenSpiel, a list has every action of the game, with 0 for an illegal
        one. In a game too big to walk it has only the legal ones. `by_player` gives
        {player: {information state: {legal action: probability}}}.
        """
        policy = self._completed()
        policy._warn_if_unseen_is_lost()
        if by_player:
            return policy._fixed().by_player()
        table = policy._fixed().by_string(self.player_ids)
        actions = range(self.game.num_distinct_actions() if self._tree() else 0)
        zeros = dict.fromkeys(actions, 0.0)
        return {key: list((zeros | each).items()) for key, each in table.items()}

    def _order(self) -> Order:
        return self._orders.of(self.game, self._tree)

    state_lookup = of_order("state_lookup")
    states = of_order("states")
    states_per_player = of_order("states_per_player")
    state_in = of_order("state_in")
    legal_actions_mask = of_order("legal_actions_mask")
    game_type = of_order("game_type")

    @property
    def action_probability_array(self) -> Array:
        """[information state, action]. Writing to it changes a snapshot."""
        if isinstance(self._source, Editable):
            return self._source.array
        order = self._order()
        whole = self._by_information_state()
        rows = reading.in_order_of(order.infosets, PlainTable(whole._fixed(), False))
        assert rows is not None
        array = order.array_of(rows)
        if isinstance(self._source, Fixed):
            self.action_probability_array = array
        else:
            array.flags.writeable = False
        return array

    @action_probability_array.setter
    def action_probability_array(self, array: Array) -> None:
        if not isinstance(self._source, Fixed | Editable):
            raise AttributeError(
                "This policy is a live view of its solver: change copy.copy(policy)."
            )
        self._source = Editable(self._order(), array)
        self._unseen = self._abstraction = self._origin = None

    def policy_for_key(self, key: str) -> Array:
        """A row of `action_probability_array`."""
        if isinstance(self._source, Fixed | Editable):
            return super().policy_for_key(key)
        row = np.zeros(self.game.num_distinct_actions())
        probabilities = self._at_string(key, None)
        row[list(probabilities)] = list(probabilities.values())
        row.flags.writeable = False
        return row

    def save(self, path: FilePath) -> None:
        """Writes the policy as JSON, for `load_policy`."""
        policy = self._completed() if self._needs_code() else self
        policy._warn_if_unseen_is_lost()
        pieces = policy._json(self._game())
        with files.replacing(path, "utf-8") as file:
            file.writelines(pieces)

    def save_csv(self, path: FilePath) -> None:
        """Writes a row for each action, with its name, to read in a spreadsheet."""
        policy = self if self._unseen is None else self._completed()
        policy._warn_if_unseen_is_lost()
        with files.replacing(path, "utf-8-sig") as file:
            readable.write_csv(
                file, self.game, self._tree(), policy._fixed(), policy._abstraction
            )

    def __deepcopy__(self, memo: Any = None) -> "TablePolicy":
        copied = TablePolicy(
            self.game,
            source=self._fixed(),
            complete=self._complete,
            unseen=self._unseen,
            allowance=self._allowance,
            abstraction=self._abstraction,
            tree=self._own_tree,
        )
        copied._orders = self._orders
        copied._origin = copy.copy(self._origin)
        return copied

    __copy__ = __deepcopy__

    def __reduce__(self) -> tuple[Any, ...]:
        description = self._game()
        game = pickling.for_pickle(self.game, description)
        data = "".join(self._json(description)).encode()
        code = self._unseen, self._abstraction
        return _from_json, (data, game, "the pickled policy", *code)

    def _as_file(self) -> bytes:
        return "".join(self._json(self._game())).encode()

    def _json(self, game: dict[str, Any]) -> Iterator[str]:
        return json_format.pieces(
            self._fixed(), game, self._complete, self._abstraction
        )

    def _needs_code(self) -> bool:
        is_users = callable(self._abstraction) and not self._recalls
        return self._unseen is not None or is_users

    @property
    def _recalls(self) -> bool:
        """Whether it tells apart some decisions that have one information state."""
        return self._abstraction is recall.key_of

    def _needs_past(self) -> bool:
        return self._recalls

    def _plain_table(self) -> PlainTable | None:
        if self._needs_code() or self._recalls:
            return None
        return PlainTable(self._fixed(), self._complete)

    def _tree(self) -> Tree | None:
        return self._own_tree or tree_if_small(self.game, self._allowance)

    def _game(self) -> dict[str, Any]:
        return identity.describe(self.game, self._tree() if self._complete else None)

    def _fixed(self) -> Fixed:
        return self._source.fixed(growing=not self._complete)

    def _completed(self) -> "TablePolicy":
        """The policy with an entry for every set, if the game can be walked."""
        tree = None if self._complete or self._recalls else self._tree()
        if tree is None:
            return self._with_unseen_listed()
        rows = reading.rows_on(self.game, tree, self, "The policy")
        return TablePolicy._on_tree(self.game, tree, rows)

    def _with_unseen_listed(self) -> "TablePolicy":
        """One table for this one and its initial policy, if that is a table too."""
        initial = self._unseen
        is_table = isinstance(initial, TablePolicy)
        if not is_table or initial._abstraction != self._abstraction:
            return self
        initial = initial._with_unseen_listed()
        both = joined(self._fixed(), initial._fixed())
        rest = initial._unseen, self._allowance, self._abstraction
        return TablePolicy(self.game, both, False, *rest)

    def _by_information_state(self) -> "TablePolicy":
        if not traits.of(self.game).has_information_states:
            raise ValueError(
                "The game has no information-state string to key an export by: ask "
                "the policy itself about states, as policy.bot(player) does."
            )
        if self._recalls:
            raise ValueError(
                "The policy remembers moves that the game's information states forget, "
                "so those cannot key it: ask the policy itself about states, as "
                "nash_conv(game, policy) and policy.bot(player) do."
            )
        whole = self._completed()
        if whole._abstraction is not None:
            raise ValueError(
                "The policy is keyed by its abstraction, and the game is too big to "
                "list its information states: ask the policy itself about states, as "
                "OpenSpiel's Python tools and policy.bot(player) do."
            )
        return whole

    def _warn_if_unseen_is_lost(self) -> None:
        if self._unseen is not None:
            checks.warn(
                "The export is uniform at information states that training has not "
                "reached, where this policy follows your initial_policy."
            )


# Users' pickles name this function: keep it importable here.
def _from_json(
    data: bytes,
    game: pyspiel.Game | None,
    path: object,
    unseen: Any = None,
    abstraction: Abstraction = None,
    size: float = math.inf,
) -> TablePolicy:
    content = json_format.parse(data, path)
    game = old_games.resolve(content.get("game"), game, path, size)
    old_games.mend_policy(content, game)
    abstraction = json_format.abstraction_of(content, abstraction, path)
    with checks.opening_a_file():
        source = json_format.table_of(content, game, abstraction, path)
    allowance = Allowance(max(MAX_NODES, content["game"]["histories"] or 0))
    complete = content["complete"] and not traits.of(game).has_own_randomness
    return TablePolicy(game, source, complete, unseen, allowance, abstraction)
