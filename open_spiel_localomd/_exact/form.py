"""`SequenceForm`: a game as NumPy arrays, which is all that an exact method needs."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import pyspiel

from open_spiel_localomd._exact import given_arrays
from open_spiel_localomd._exact.payoffs import Terms, of_matrix, of_tree
from open_spiel_localomd._game import kinds
from open_spiel_localomd._game.drivers.choice import DriverChoice
from open_spiel_localomd._game.flat import evaluation, treeplex
from open_spiel_localomd._game.flat.tree import MAX_NODES, Allowance, Tree, needed_tree
from open_spiel_localomd._game.flat.treeplex import Treeplex
from open_spiel_localomd._game.inspection import requirements
from open_spiel_localomd._game.kinds import CHANCE, set_name
from open_spiel_localomd._policies import reading
from open_spiel_localomd._policies.table_policy import TablePolicy
from open_spiel_localomd._runtime import checks
from open_spiel_localomd._runtime.arrays import Array

_SAMPLE = (
    "use LocalOMDSolver (--solver=localomd), which samples the game. With two players "
    "and a constant sum, GrowingLocalOMDSolver (--solver=growing_localomd) may still "
    "solve it exactly"
)
_SUM_TOLERANCE = 1e-6


@dataclasses.dataclass(frozen=True, eq=False)
class InformationSets:
    """One player's, with parents before their children."""

    first: Array  #: The sequence of each set's first action. The others follow it.
    count: Array  #: How many actions each set has.
    parent: Array  #: The sequence of the player's move before, or 0.
    depth: Array  #: How many moves the player has made before.
    strings: Array  #: Each set's information state.
    actions: Array  #: Each sequence's action. That of the empty one is -1.


class Episode(NamedTuple):
    returns: Array  #: For each player.
    infosets: tuple[Array, ...]  #: For each player, the sets that it met, in order.
    sequences: tuple[Array, ...]  #: For each player, its choice at each of those.


def _read_only(*arrays: Array) -> None:
    for array in arrays:
        array.flags.writeable = False


def _tree_with_recall(
    game: pyspiel.Game, allowance: Allowance, user: str, drivers: DriverChoice | None
) -> Tree:
    tree = needed_tree(game, allowance, user, _SAMPLE, drivers)
    if tree.infosets.num_twins:
        twin = np.flatnonzero(tree.infosets.records["twin"])[0]
        raise ValueError(
            f"{user} needs perfect recall, but {kinds.name_of(game)} has imperfect "
            f"recall: the {set_name(*tree.infosets.name(twin))} follows different "
            f"moves of that player. Make its strings remember them, or {_SAMPLE}."
        )
    return tree


class SequenceForm:
    """A game with perfect recall, as read-only NumPy arrays.

    A *sequence* is one action of one information set. Each player numbers its own, and
    0 is the empty sequence. A *strategy* has each sequence's probability at its set,
    and a *plan* has the product of those along the way. Entry 0 of both is 1.

    >>> form = SequenceForm(pyspiel.load_game("kuhn_poker"))
    >>> strategies = [form.uniform(player) for player in range(2)]
    >>> x, y = map(form.plan, range(2), strategies)
    >>> round(float(x @ form.payoffs @ y), 3), round(form.nash_conv(strategies), 3)
    (0.125, 0.917)
    """

    game: pyspiel.Game  #: None if it is made of arrays.

    def __init__(self, game: pyspiel.Game, *, max_nodes: int = MAX_NODES) -> None:
        requirements.check_game(game)
        self._walk(game, Allowance(checks.integer("max_nodes", max_nodes, 1)))

    @classmethod
    def _walked(cls, *arguments: Any) -> Self:
        """For a solver, which has limits of its own. See `_walk`."""
        form = cls.__new__(cls)
        form._walk(*arguments)
        return form

    def _walk(
        self,
        game: pyspiel.Game,
        allowance: Allowance,
        user: str = "SequenceForm",
        drivers: DriverChoice | None = None,
    ) -> None:
        self.game = game
        self._tree: Tree | None = _tree_with_recall(game, allowance, user, drivers)
        self._number(self._tree.infosets)

    @classmethod
    def from_arrays(cls, payoffs: Any, infosets: Sequence[Any]) -> Self:
        """A two-player zero-sum game with no OpenSpiel game behind it.

        Args:
            payoffs: Player 0's matrix, with a row for each of its sequences and a
                column for each of player 1's. Dense, sparse or a `LinearOperator`.
            infosets: For each player the arrays `(count, parent)`, by information set.
                The sets' sequences follow each other from 1.

        >>> pennies = [[0, 0, 0], [0, 1, -1], [0, -1, 1]]
        >>> form = SequenceForm.from_arrays(pennies, [([2], [0]), ([2], [0])])
        >>> form.nash_conv([[1, 1, 0], [1, 0.5, 0.5]])
        1.0
        """
        form = cls.__new__(cls)
        form.game = form._tree = None
        form._number(Treeplex(2, given_arrays.records(infosets)))
        shape = len(form._rows[0]), len(form._rows[1])
        form._given = given_arrays.matrix(payoffs, shape)
        return form

    def _number(self, sets: Treeplex) -> None:
        """Inside, all the players' sequences are numbered together, as *rows*."""
        self._sets = sets
        self._players = range(sets.players)
        self._given: Any = None  # The matrix of `from_arrays`.
        self._layouts: dict[Any, Any] = {}  # Solvers share them.

    @functools.cached_property
    def _rows(self) -> list[Array]:
        """For each player, the row of each of its sequences."""
        owners = self._sets.owners()
        return [np.flatnonzero(owners == p) for p in self._players]

    @functools.cached_property
    def _sequence_of(self) -> Array:
        sequences = np.empty(self._sets.num_rows, np.int64)
        for rows in self._rows:
            sequences[rows] = range(len(rows))
        return sequences

    def _sets_of(self, player: int) -> Array:
        return np.flatnonzero(self._sets.records["player"] == player)

    @functools.cached_property
    def _own(self) -> list[Treeplex]:
        """Each player's sets alone, whose rows are that player's sequences."""
        records = [self._sets.records[self._sets_of(p)] for p in self._players]
        for own in records:
            own["first"] = self._sequence_of[own["first"]]
            own["parent"] = self._sequence_of[own["parent"]]
        return [Treeplex(1, own) for own in records]

    def _name(self, x: int) -> tuple[int, Any]:
        """A set's player, and its string or else its number among that player's."""
        if self._tree is not None:
            return self._tree.infosets.name(x)
        player = int(self._sets.records["player"][x])
        return player, int(x) - player * len(self._own[0])

    def _in_words(self, x: int) -> str:
        player, key = self._name(x)
        return f"information set {key!r:.120} of player {player}"

    def _needed_tree(self, need: str) -> Tree:
        if self._tree is None:
            raise ValueError(
                f"{need} needs an OpenSpiel game, and this form is made of arrays: "
                "use the solver's strategies(), which gives its result as arrays."
            )
        return self._tree

    @functools.cached_property
    def infosets(self) -> tuple[InformationSets, ...]:
        """For each player. Without a game, strings and actions are their numbers."""
        return tuple(map(self._own_sets, self._players))

    def _own_sets(self, player: int) -> InformationSets:
        numbers = self._sets_of(player).tolist()
        records = self._own[player].records
        if self._tree is None:
            strings = list(map(str, range(len(numbers))))
            actions: Any = map(range, records["count"])
        else:
            strings = [self._tree.infosets.name(x)[1] for x in numbers]
            actions = map(self._tree.infosets.legal_actions, numbers)
        arrays = InformationSets(
            first=records["first"].astype(np.int64),
            count=records["count"].astype(np.int64),
            parent=records["parent"].astype(np.int64),
            depth=treeplex.depths(self._own[player])[records["parent"]],
            strings=np.array(strings, object),
            actions=np.array([-1, *(a for own in actions for a in own)]),
        )
        _read_only(*vars(arrays).values())
        return arrays

    def _player(self, player: int) -> int:
        return checks.integer("player", player, 0, len(self._players) - 1)

    def _by_sequence(self, player: int, numbers: Any) -> Array:
        array = np.asarray(numbers, float)
        shape = self._rows[self._player(player)].shape
        if array.shape != shape:
            raise ValueError(
                f"Player {player} has {shape[0]} sequences, with the empty one, so its "
                f"array must have the shape {shape}, and not {array.shape}."
            )
        return array

    def _for_all(self, arrays: Sequence[Any]) -> list[Array]:
        if len(arrays) != len(self._players):
            raise ValueError(f"Pass an array for each of {len(self._players)} players.")
        return list(map(self._by_sequence, self._players, arrays))

    def _by_row(self, strategies: Sequence[Any]) -> Array:
        """The strategies as one array. They must be distributions."""
        policy = np.empty(self._sets.num_rows)
        for rows, strategy in zip(self._rows, self._for_all(strategies), strict=True):
            policy[rows] = strategy
        for x in self._sets.faulty(policy, _SUM_TOLERANCE)[:1]:
            raise ValueError(
                f"The strategy has {policy[self._sets.span(x)][:10]} at the "
                f"{self._in_words(x)}, which is no distribution. If you have a "
                "plan, pass strategy(player, plan)."
            )
        policy[: len(self._players)] = 1.0
        return self._sets.tidied(policy)

    def _split(self, by_row: Array) -> list[Array]:
        return [by_row[rows] for rows in self._rows]

    def uniform(self, player: int) -> Array:
        return self._own[self._player(player)].uniform()

    def balanced(self, player: int) -> Array:
        """The paper's sampling policy: it favours the actions with more after them."""
        return treeplex.balanced(self._own[self._player(player)])

    def plan(self, player: int, strategy: Any) -> Array:
        strategy = self._by_sequence(player, strategy)
        return treeplex.plan(self._own[player], strategy)

    def strategy(self, player: int, plan: Any) -> Array:
        """Any weights will do as the plan. Where they are all 0, it is uniform."""
        weights = self._by_sequence(player, plan)
        return self._own[player].normalised(weights)

    @property
    def _is_operator(self) -> bool:
        return hasattr(self._given, "matvec")

    def _terms(self, is_centred: bool = False) -> Terms:
        if self._tree is None:
            return of_matrix(self._given, self._rows)
        return of_tree(self._tree, is_centred)

    def _matrix_of(self, terms: Terms, player: int) -> Any:
        """For two players, with this one's own sequences as the rows."""
        _, matrix = terms.matrix(player, self._sets.num_rows)
        return matrix[self._rows[1 - player]][:, self._rows[player]].T.tocsr()

    @functools.cached_property
    def _matrices(self) -> list[Any]:
        if self._is_operator:
            return [self._given, -self._given.T]
        terms = self._terms()
        matrices = [self._matrix_of(terms, player) for player in range(2)]
        for matrix in matrices:
            _read_only(matrix.data, matrix.indices, matrix.indptr)
        return matrices

    @functools.cached_property
    def _own_terms(self) -> Terms:
        return self._terms().renumbered(self._sequence_of)

    @property
    def payoffs(self) -> Any:
        """Player 0's sparse matrix or operator. Its value is `x @ (payoffs @ y)`."""
        if len(self._players) != 2:
            raise ValueError("Only two players have a payoff matrix: use utilities().")
        return self._matrices[0]

    def utilities(self, player: int, plans: Sequence[Any]) -> Array:
        """What each sequence earns at the leaves that follow it directly.

        That is against the others' plans and chance. The player's value is the dot
        product of this with its own plan.
        """
        player = self._player(player)
        others = [p for p in self._players if p != player]
        if len(plans) != len(self._players):
            raise ValueError(f"Pass a plan for each of {len(self._players)} players.")
        if len(others) == 1:
            other = 1 - player
            return self._matrices[player] @ self._by_sequence(other, plans[other])
        sequences, odds, returns = self._own_terms
        earned = odds * returns[:, player]
        for other in others:
            earned *= self._by_sequence(other, plans[other])[sequences[other]]
        return np.bincount(sequences[player], earned, len(self._rows[player]))

    def sample(self, strategies: Sequence[Any], rng: np.random.Generator) -> Episode:
        """Plays one episode, with one `rng.random()` for each move."""
        strategies = self._for_all(strategies)
        tree = self._needed_tree("sample()")
        chosen: list[list[int]] = [[] for _ in self._players]
        history = 0
        while True:
            children, count, first, _, _, player = tree.nodes[history].item()
            if not count:
                break
            if player != CHANCE:
                first = int(self._sequence_of[first])
            odds = tree.chance if player == CHANCE else strategies[player]
            totals = odds[first : first + count].cumsum()
            if not abs(totals[-1] - 1) < 1e-4:
                self._by_row(strategies)  # It names the set.
            action = int(totals.searchsorted(rng.random() * totals[-1], side="right"))
            if player != CHANCE:
                chosen[player].append(first + action)
            history = children + action
        sequences = tuple(np.array(each, np.int64) for each in chosen)
        infosets = tuple(
            sets.first.searchsorted(own, side="right") - 1
            for sets, own in zip(self.infosets, sequences, strict=True)
        )
        return Episode(tree.returns[history].copy(), infosets, sequences)

    def nash_conv(self, strategies: Sequence[Any]) -> float:
        """In game units."""
        strategies = self._split(self._by_row(strategies))
        plans = list(map(self.plan, self._players, strategies))
        gain = 0.0
        for player, sets in enumerate(self._own):
            values = np.array(self.utilities(player, plans), float)
            evaluation.maximise(sets.records, values)
            gain += evaluation.shortfall(sets.records, values, plans[player])
        return gain

    def policy(self, strategies: Sequence[Any]) -> TablePolicy:
        """The strategies as an OpenSpiel policy."""
        tree = self._needed_tree("A policy")
        return TablePolicy._on_tree(self.game, tree, self._by_row(strategies))

    def _read(self, policy: Any, name: str) -> Array:
        """By row, from a policy or from a strategy for each player."""
        if isinstance(policy, list | tuple):
            return self._by_row(policy)
        reading.check_policy(name, policy)
        tree = self._needed_tree("A policy")
        with reading.renormalising():
            return reading.rows_on(self.game, tree, policy, name)

    def strategies(self, policy: Any) -> list[Array]:
        """Each player's strategy, from any Python or C++ OpenSpiel policy."""
        return self._split(self._read(policy, "policy"))
