"""`evaluate`: what each of a policy's actions is worth, and where it loses."""

import csv
import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyspiel

from open_spiel_localomd._game.flat import evaluation, witnesses
from open_spiel_localomd._game.flat.tree import MAX_NODES
from open_spiel_localomd._policies import narrow, reading
from open_spiel_localomd._policies.names import UnknownNameError
from open_spiel_localomd._policies.table_policy import TablePolicy
from open_spiel_localomd._reading import report
from open_spiel_localomd._reading.analysis import Analysis
from open_spiel_localomd._runtime import checks
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._storage import files

_OF_SET = ("reached", "reach", "own_reach", "counterfactual_reach", "regret")
_COLUMNS = (
    *("player", "information_state", "action", "action_name", "probability"),
    *("action_value", *_OF_SET, "player_name", "set_name", "assumes_mistakes"),
)
_UNREACHED = (
    "The policy reaches no such decision, and in a game too big to walk only those "
    "that it reaches are evaluated: rows() lists them."
)


@dataclasses.dataclass(frozen=True)
class Decision:
    """One information set under a policy. The dicts are by action."""

    player: int
    information_state: str
    #: Whether play gets here with no move whose probability is below 1e-9.
    reached: bool
    reach: float  #: The probability that play gets here: the product of the next two.
    own_reach: float  #: That of the player's own moves on the way.
    counterfactual_reach: float  #: That of chance's and the other players'.
    probabilities: dict[int, float]
    #: The player's return in game units, given that the set is reached and that all go
    #: on by the policy.
    action_values: dict[int, float]
    regret: float  #: The best of those values, less their mean under the policy.
    #: Whether the others never lead here. The belief behind the action values is then
    #: the one that small uniform mistakes give.
    assumes_mistakes: bool = False


class Evaluation:
    """A snapshot of a policy, with its figures. Get one from `evaluate`.

    Attributes:
        values: Each player's expected return.
        gains: What each would gain, if it alone switched to a best response.
        nash_conv: Their sum.
    """

    def __init__(self, analysis: Analysis) -> None:
        self.game = analysis.game
        self._analysis = analysis
        self._tree = analysis.tree
        self._names = self._analysis.names
        self.values = self._analysis.values
        self.gains = self._analysis.gains
        self.nash_conv = sum(self.gains)

    def __repr__(self) -> str:
        return f"Evaluation(values={self.values}, gains={self.gains})"

    def _decision(self, x: int) -> Decision:
        sets = self._tree.infosets
        found = self._analysis.decisions

        def by_action(by_row: Array) -> dict[int, float]:
            own = by_row[sets.span(x)].tolist()
            return dict(zip(sets.legal_actions(x), own, strict=True))

        return Decision(
            *sets.name(x),
            reached=bool(found.reached[x]),
            reach=float(found.reach[x]),
            own_reach=float(found.own_reach[x]),
            counterfactual_reach=float(found.counterfactual_reach[x]),
            probabilities=by_action(self._analysis.policy),
            action_values=by_action(found.action_values),
            regret=float(found.regret[x]),
            assumes_mistakes=bool(found.mistakes[x]),
        )

    def _find(self, state: pyspiel.State | str, player: int | None) -> int:
        try:
            x = self._names.find_set(state, player)
        except UnknownNameError:
            if self._analysis.is_cut is None:
                raise
            raise UnknownNameError(_UNREACHED) from None
        twin = self._tree.infosets.records["twin"][x]
        if not twin or self._analysis.heads[twin] == x:
            return x
        if isinstance(state, str):
            raise ValueError(
                f"The policy tells apart several decisions with the information state "
                f"{state!r}: pass the state itself."
            )
        node = self._tree.nodes[witnesses.history_at(self.game, self._tree, state)]
        if node["player"] < 0:
            raise UnknownNameError(_UNREACHED)
        return int(node["set"])

    def at(self, state: pyspiel.State | str, player: int | None = None) -> Decision:
        """By a state, an information state, or the name that we print for it."""
        return self._decision(self._find(state, player))

    def beliefs(
        self, state: pyspiel.State | str, player: int | None = None
    ) -> dict[tuple[int, ...], float]:
        """Each history of an information set, as its actions, with its probability.

        That is by Bayes' rule, with the fewest mistakes that can lead there.
        """
        x = self._find(state, player)
        nodes = self._tree.nodes
        found = self._analysis.decisions
        decides = np.flatnonzero(nodes["player"] >= 0)
        is_there = self._analysis.heads[nodes["set"][decides]] == x
        beliefs = {}
        for history in decides[is_there].tolist():
            line = witnesses.line_to(self._analysis.parents, history)
            actions = witnesses.history_of(self.game, self._tree, line)
            beliefs[tuple(actions)] = float(found.beliefs[history])
        return beliefs

    def best_response(self, player: int) -> TablePolicy:
        """The policy with this player's part replaced by a pure best response."""
        sets = self._tree.infosets
        player = checks.integer("player", player, 0, sets.players - 1)
        if self._analysis.is_cut is not None:
            raise ValueError(
                "best_response needs a game that can be walked: gains has its worth."
            )
        own = np.flatnonzero(sets.records["player"] == player)
        if sets.records["twin"][own].any():
            raise ValueError(
                f"Player {player} has imperfect recall, and its best response would "
                "have to remember its moves: make its strings tell them."
            )
        utilities = self._analysis.linear.utilities
        values = evaluation.counterfactual_values(self._tree, utilities)
        policy = self._analysis.policy.copy()
        for rows in map(sets.span, map(int, own)):
            policy[rows] = 0.0
            policy[rows.start + values[rows].argmax()] = 1.0
        return TablePolicy._on_tree(self.game, self._tree, policy)

    def _rows(self) -> Iterator[dict[str, Any]]:
        names = self._names
        heads = np.unique(self._analysis.heads).tolist()
        for x, action_names in zip(heads, names.of_actions(heads), strict=True):
            at = self._decision(x)
            named = names.of_player(at.player), names.of_set(x), at.assumes_mistakes
            of_set = *(getattr(at, field) for field in _OF_SET), *named
            for a, name in zip(at.probabilities, action_names, strict=True):
                p = at.probabilities[a]
                cells = at.player, at.information_state, a, name, p, at.action_values[a]
                yield dict(zip(_COLUMNS, cells + of_set, strict=True))

    def rows(self) -> list[dict[str, Any]]:
        """A dict for each action of each set, as a data frame takes them."""
        return list(self._rows())

    def save_csv(self, path: files.FilePath) -> None:
        """Writes `rows()`."""
        with files.replacing(path, "utf-8-sig") as file:
            writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
            writer.writerow(_COLUMNS)
            writer.writerows(map(_cell, row.values()) for row in self._rows())

    def save_html(self, path: files.FilePath) -> None:
        """Writes a page on which to walk the game and search its information sets."""
        page = report.page(self._analysis)
        with files.replacing(path, "utf-8") as file:
            file.write(page)


def _cell(value: Any) -> Any:
    return files.to_cell(value) if isinstance(value, str) else value


def evaluate(game: pyspiel.Game, policy: Any, max_nodes: int = MAX_NODES) -> Evaluation:
    """Evaluates any Python or C++ OpenSpiel policy.

    Under imperfect recall the gains are upper bounds, with a warning. In a game too big
    to walk, the policy must be as narrow as `nash_conv` needs it. The result then has
    only the decisions that play reaches.

    >>> game = pyspiel.load_game("kuhn_poker")
    >>> found = evaluate(game, pyspiel.UniformRandomPolicy(game))
    >>> round(found.values[0], 3), round(found.nash_conv, 3)
    (0.125, 0.917)
    >>> found.at("2b").action_values  # A king that faces a bet folds or calls.
    {0: -1.0, 1: 2.0}
    >>> found.beliefs("2b")
    {(0, 2, 1): 0.5, (1, 2, 1): 0.5}
    """
    reading.check_policy("policy", policy)
    limits = max_nodes, "evaluate", "use exploit or head_to_head"
    tree = narrow.tree_unless_huge(game, *limits)
    if tree is None:
        with narrow.explorer_of(game, policy, *limits) as explorer:
            return Evaluation(Analysis.of_reached(explorer, policy))
    if tree.infosets.forgets:
        checks.warn(
            "The game has imperfect recall, so the gains are upper bounds: their best "
            "responses remember their own moves."
        )
    return Evaluation(Analysis.of_whole(game, tree, policy))
