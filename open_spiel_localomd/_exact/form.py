"""`SequenceForm`: a game as NumPy arrays, for methods of the user's own."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyspiel

from open_spiel_localomd._exact.leaves import Leaves, leaves_of, tree_with_recall
from open_spiel_localomd._game.flat import evaluation, treeplex
from open_spiel_localomd._game.flat.infosets import InfoSets
from open_spiel_localomd._game.flat.tree import MAX_NODES, Allowance
from open_spiel_localomd._game.inspection import requirements
from open_spiel_localomd._game.kinds import CHANCE, set_name
from open_spiel_localomd._policies import reading
from open_spiel_localomd._policies.table_policy import TablePolicy
from open_spiel_localomd._runtime import checks
from open_spiel_localomd._runtime.arrays import Array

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
    sequences: tuple[
        Array, ...
    ]  #: For each player, the sequence that it chose at each.


def _read_only(array: Array) -> None:
    array.flags.writeable = False


class SequenceForm:
    """A walked game with perfect recall, as read-only NumPy arrays.

    A *sequence* is one action of one information set. Each player numbers its own, and
    0 is the empty sequence. A *strategy* has each sequence's probability at its set,
    and a *plan* has the product of those along the way. Entry 0 of both is 1.

    >>> form = SequenceForm(pyspiel.load_game("kuhn_poker"))
    >>> strategies = [form.uniform(player) for player in range(2)]
    >>> x, y = map(form.plan, range(2), strategies)
    >>> round(float(x @ form.payoffs @ y), 3), round(form.nash_conv(strategies), 3)
    (0.125, 0.917)
    """

    def __init__(self, game: pyspiel.Game, *, max_nodes: int = MAX_NODES) -> None:
        requirements.check_game(game)
        allowance = Allowance(checks.integer("max_nodes", max_nodes, 1))
        self._tree = tree_with_recall(game, allowance, "SequenceForm")
        self.game = game
        self._players = range(game.num_players())

        # The tree numbers all the players' sets together, and their rows too.
        sets = self._tree.infosets
        owners = sets.spread(sets.records["player"])
        owners[: sets.players] = self._players
        self._rows = [np.flatnonzero(owners == p) for p in self._players]
        self._sets = [
            np.flatnonzero(sets.records["player"] == p) for p in self._players
        ]
        self._sequence_of = np.empty(sets.num_rows, np.int64)
        for rows in self._rows:
            self._sequence_of[rows] = range(len(rows))
        self.infosets = tuple(self._own_sets(sets, p) for p in self._players)

    def _own_sets(self, sets: InfoSets, player: int) -> InformationSets:
        numbers = self._sets[player].tolist()
        records = sets.records[self._sets[player]]
        actions = [-1, *(a for x in numbers for a in sets.legal_actions(x))]
        arrays = InformationSets(
            first=self._sequence_of[records["first"]],
            count=records["count"].astype(np.int64),
            parent=self._sequence_of[records["parent"]],
            depth=treeplex.depths(sets)[records["parent"]],
            strings=np.array([sets.name(x)[1] for x in numbers], object),
            actions=np.array(actions),
        )
        for array in vars(arrays).values():
            _read_only(array)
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
        """The strategies as one policy on the tree. They must be distributions."""
        sets = self._tree.infosets
        policy = np.empty(sets.num_rows)
        for rows, strategy in zip(self._rows, self._for_all(strategies), strict=True):
            policy[rows] = strategy
        sums = sets.totals(np.abs(policy))
        is_sound = abs(sums - 1) + (sums - sets.totals(policy)) < _SUM_TOLERANCE
        for x in np.flatnonzero(~is_sound)[:1]:
            raise ValueError(
                f"The strategy has {policy[sets.span(x)][:10]} at the "
                f"{set_name(*sets.name(x))}, which is no distribution. If you have a "
                "plan, pass strategy(player, plan)."
            )
        return sets.normalised(np.maximum(policy, 0.0))

    def uniform(self, player: int) -> Array:
        return self._tree.infosets.uniform()[self._rows[self._player(player)]]

    def balanced(self, player: int) -> Array:
        """The paper's sampling policy: it favours the actions with more after them."""
        return treeplex.balanced(self._tree.infosets)[self._rows[self._player(player)]]

    @functools.cached_property
    def _records(self) -> list[Array]:
        """Each player's sets as the kernels take them, with its own sequences."""
        records = [self._tree.infosets.records[own] for own in self._sets]
        for own, sets in zip(records, self.infosets, strict=True):
            own["first"] = sets.first
            own["parent"] = sets.parent
        return records

    def plan(self, player: int, strategy: Any) -> Array:
        plan = self._by_sequence(player, strategy).copy()
        plan[0] = 1.0
        treeplex.multiply_down(self._records[player], plan)
        return plan

    def strategy(self, player: int, plan: Any) -> Array:
        """Any weights will do as the plan. Where they are all 0, it is uniform."""
        plan = self._by_sequence(player, plan)
        sets = self.infosets[player]
        totals = np.repeat(np.add.reduceat(plan, sets.first), sets.count)
        strategy = np.append(1.0, np.repeat(1 / sets.count, sets.count))
        np.divide(plan[1:], totals, out=strategy[1:], where=totals != 0)
        return strategy

    @functools.cached_property
    def _leaves(self) -> Leaves:
        """With the players' own numbers for their sequences."""
        sets = self._tree.infosets
        leaves = leaves_of(self._tree, np.ones(len(sets), bool), sets.uniform())
        return leaves._replace(rows=self._sequence_of[leaves.rows])

    @functools.cached_property
    def _matrices(self) -> list[Any]:
        """For two players, each one's payoffs, with its own sequences as the rows."""
        from scipy import sparse  # Here, to keep it out of start-up.

        sequences, odds, returns = self._leaves
        matrices = []
        for own, other in (0, 1), (1, 0):
            entries = odds * returns[:, own], (sequences[own], sequences[other])
            shape = len(self._rows[own]), len(self._rows[other])
            matrix = sparse.csr_array(entries, shape)
            matrix.eliminate_zeros()
            for array in matrix.data, matrix.indices, matrix.indptr:
                _read_only(array)
            matrices.append(matrix)
        return matrices

    @property
    def payoffs(self) -> Any:
        """Player 0's sparse matrix: its value under two plans is `x @ payoffs @ y`."""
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
        sequences, odds, returns = self._leaves
        earned = odds * returns[:, player]
        for other in others:
            earned *= self._by_sequence(other, plans[other])[sequences[other]]
        return np.bincount(sequences[player], earned, len(self._rows[player]))

    def sample(self, strategies: Sequence[Any], rng: np.random.Generator) -> Episode:
        """Plays one episode, with one `rng.random()` for each move."""
        strategies = self._for_all(strategies)
        tree = self._tree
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
        return evaluation.nash_conv(self._tree, self._by_row(strategies))

    def policy(self, strategies: Sequence[Any]) -> TablePolicy:
        """The strategies as an OpenSpiel policy."""
        return TablePolicy._on_tree(self.game, self._tree, self._by_row(strategies))

    def strategies(self, policy: Any) -> list[Array]:
        """Each player's strategy, from any Python or C++ OpenSpiel policy."""
        reading.check_policy("policy", policy)
        with reading.renormalising():
            by_row = reading.rows_on(self.game, self._tree, policy, "The policy")
        return [by_row[rows] for rows in self._rows]
