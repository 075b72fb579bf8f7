"""A game's whole tree in flat arrays, for the games whose tree fits."""

import dataclasses
import math
import weakref
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyspiel

from open_spiel_localomd import _checks, _memory
from open_spiel_localomd._game import kinds, requirements, size
from open_spiel_localomd._game.drivers.choice import DriverChoice
from open_spiel_localomd._game.infosets import InfoSets
from open_spiel_localomd._game.walk import NODE, Walk
from open_spiel_localomd._jit import Array
from open_spiel_localomd._memory import MemoryLimitError

MAX_NODES = 20_000_000
# The size estimate alone refuses a game only when it is this far over a limit.
_ESTIMATE_MARGIN = 1.25
_SHORT_WALK = 100_000  # Even from Python, so many histories take under a second.
_ALWAYS_FITS = 2**20  # A tree of fewer bytes is walked whatever the memory limit.


@dataclasses.dataclass(frozen=True, eq=False)
class Tree:
    """Node 0 is the root. Siblings are adjacent, and come after their parent."""

    nodes: Array
    chance: Array  # The outcome probabilities of all chance nodes.
    returns: Array  # [node, player], in game units; 0 but at leaves.
    infosets: InfoSets
    depth: int  # The most steps in an episode.

    @property
    def nbytes(self) -> int:
        return self.nodes.nbytes + self.chance.nbytes + self.returns.nbytes


class Allowance(NamedTuple):
    """How big a tree may be, counting what its user will add to it."""

    max_nodes: int = MAX_NODES
    memory_limit: float = math.inf  # The process's own limits hold in any case.
    per_node: int = 0  # Bytes.
    per_set: int = 0
    per_row: int = 0


class TooBigError(Exception):
    """The message is a clause about the game, which a remedy can follow."""


class TooCostlyError(TooBigError):
    """The tree is within `max_nodes`, as far as is known, but cannot be held."""


@dataclasses.dataclass
class _Known:
    tree: Tree | None = None
    nodes: int = 0  # A walk has found at least so many histories.


_known: dict[int, _Known] = {}  # By the id of each live game, since games do not hash.


def _node_bytes(players: int) -> int:
    return NODE.itemsize + 8 * players


def _check(
    allowance: Allowance, players: int, nodes: float, chance: int, sets: InfoSets | None
) -> None:
    """Raises unless a tree of these sizes is allowed."""
    if nodes > allowance.max_nodes:
        raise TooBigError(
            f"has more than max_nodes={allowance.max_nodes:,} histories: raise "
            "max_nodes, or"
        )
    # The margin is for what a walk adds between two checks.
    if max(nodes, sets.num_rows if sets else 0) > _memory.MOST_ENTRIES // 2:
        raise TooCostlyError("has more histories than a tree can number:")
    cost = nodes * (_node_bytes(players) + allowance.per_node) + 8 * chance
    if sets is not None:
        cost += sets.nbytes + allowance.per_set * len(sets.sets)
        cost += allowance.per_row * sets.num_rows
    if cost > max(allowance.memory_limit, _ALWAYS_FITS):
        raise TooCostlyError(
            f"would take more than memory_limit={allowance.memory_limit:,} bytes: "
            "raise memory_limit, or"
        )


def _walk(game: pyspiel.Game, allowance: Allowance, drivers: DriverChoice) -> Tree:
    known, players = _known[id(game)], game.num_players()
    _check(allowance, players, known.nodes, 0, None)
    expected = size.estimate(game, _ESTIMATE_MARGIN * allowance.max_nodes)
    _check(allowance, players, expected / _ESTIMATE_MARGIN, 0, None)

    def check(walk: Walk) -> None:
        known.nodes = max(known.nodes, nodes := walk.count("nodes"))
        _check(allowance, players, nodes, walk.count("chance"), walk.infosets)

    try:
        _memory.check_available(expected / _ESTIMATE_MARGIN * _node_bytes(players))
        walk = Walk(drivers.open(threads=int(expected > _SHORT_WALK)))
        walk.run(check, expected)
    except MemoryError:
        raise TooCostlyError("would take more memory than the process has:") from None
    if walk.count("repeated"):
        requirements.warn_of_repeated_outcomes()
    return Tree(
        walk.nodes, walk.chance, walk.returns, walk.infosets, walk.count("deepest")
    )


def tree_of(
    game: pyspiel.Game, allowance: Allowance, drivers: DriverChoice | None = None
) -> Tree:
    """The tree, walked once for each game object. Raises `TooBigError`."""
    if kinds.has_sampled_chance(game):
        raise TooBigError("samples its chance events and cannot be walked:")
    if id(game) not in _known:
        _known[id(game)] = _Known()
        weakref.finalize(game, _known.pop, id(game), None)
    known = _known[id(game)]
    tree = known.tree = known.tree or _walk(
        game, allowance, drivers or DriverChoice(game)
    )
    sizes = len(tree.nodes), len(tree.chance), tree.infosets
    _check(allowance, game.num_players(), *sizes)
    return tree


def tree_if_small(
    game: pyspiel.Game, allowance: Allowance, drivers: DriverChoice | None = None
) -> Tree | None:
    try:
        return tree_of(game, allowance, drivers)
    except TooBigError:
        return None


def needed_tree(
    game: pyspiel.Game,
    allowance: Allowance,
    need: str,
    remedy: str,
    drivers: DriverChoice | None = None,
) -> Tree:
    """The tree, or an error: "`need` needs the whole tree ... `remedy`"."""
    try:
        return tree_of(game, allowance, drivers)
    except TooBigError as cause:
        error = MemoryLimitError if isinstance(cause, TooCostlyError) else ValueError
        raise error(
            f"{need} needs the whole tree, but {kinds.name_of(game)} {cause} {remedy}."
        ) from None


def whole_tree(
    game: pyspiel.Game, max_nodes: int, need: str, remedy: str = "use a smaller game"
) -> Tree:
    """`needed_tree` for a public function, whose arguments are yet to be checked."""
    requirements.check_game(game)
    max_nodes = _checks.integer("max_nodes", max_nodes, 1)
    return needed_tree(game, Allowance(max_nodes), need, remedy)


def witnesses(game: pyspiel.Game, tree: Tree) -> Iterator[pyspiel.State]:
    """Yields one state of each set, in the order of the sets."""
    nodes = tree.nodes
    inner = np.flatnonzero(nodes["count"])
    inner = inner[np.argsort(nodes["children"][inner])]  # The order of the walk.
    parent = np.concatenate([[0], np.repeat(inner, nodes["count"][inner])])
    decisions = inner[nodes["player"][inner] >= 0]
    targets = decisions[np.unique(nodes["set"][decisions], return_index=True)[1]]

    line = {0: game.new_initial_state()}  # The states from the root to the last one.
    for target in targets.tolist():
        missing, node = [], target
        while node not in line:
            missing.append(node)
            node = int(parent[node])
        while next(reversed(line)) != node:
            line.popitem()
        for child in reversed(missing):
            state = line[node]
            if state.is_chance_node():
                actions = [action for action, _ in state.chance_outcomes()]
            else:
                actions = state.legal_actions()
            line[child] = state.child(actions[child - int(nodes["children"][node])])
            node = child
        yield line[target]
