"""A game's whole tree in flat arrays."""

import dataclasses
import weakref
from array import array
from collections.abc import Iterator

import numpy as np
import pyspiel

from open_spiel_localomd._game import size, support
from open_spiel_localomd._game.infosets import InfoSets, Menus, different_actions
from open_spiel_localomd._game.support import CHANCE, TERMINAL
from open_spiel_localomd._jit import Array

MAX_NODES = 2_000_000
# The size estimate alone refuses a game only when it is this far over the limit.
_ESTIMATE_MARGIN = 1.25

NODE = np.dtype(
    [
        ("children", "u4"),  # The first child.
        ("count", "u4"),  # How many children: 0 at a leaf.
        ("first", "u4"),  # Its set's first row, or its first entry of `chance`.
        ("set", "u4"),
        ("parent", "u4"),  # Its set's parent row.
        ("player", "i4"),  # CHANCE or TERMINAL if no player moves.
    ]
)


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


# Each live game's tree, or a size that a walk has found it to exceed. Games do not
# hash, so the key is the object's id.
_walked: dict[int, Tree | int] = {}


def flatten(game: pyspiel.Game, max_nodes: int, need: str, remedy: str) -> Tree:
    """The tree of a game, walked once for each game object.

    Raises `ValueError` with: "`need` needs the whole tree ... `remedy`".
    """
    tree = tree_if_small(game, max_nodes)
    if tree is not None:
        return tree
    if support.has_sampled_chance(game):
        cause = "samples its chance events and cannot be walked:"
    else:
        cause = f"has more than max_nodes={max_nodes:,} histories: raise max_nodes, or"
    raise ValueError(
        f"{need} needs the whole tree, but {support.name_of(game)} {cause} {remedy}."
    )


def tree_if_small(game: pyspiel.Game, max_nodes: int) -> Tree | None:
    """The tree of a game, or None if it cannot be walked within `max_nodes`."""
    known = _walked.get(id(game), 0)
    if isinstance(known, Tree):
        return known if len(known.nodes) <= max_nodes else None
    if (
        known >= max_nodes
        or support.has_sampled_chance(game)
        or size.exceeds(game, _ESTIMATE_MARGIN * max_nodes)
    ):
        return None
    tree = _walk(game, max_nodes)
    _walked[id(game)] = tree or max_nodes
    weakref.finalize(game, _walked.pop, id(game), None)
    return tree


def _walk(game: pyspiel.Game, max_nodes: int) -> Tree | None:
    players = game.num_players()
    menus = Menus()
    sets: dict[tuple[int, str, int], tuple[int, int, int]] = {}  # Set, row, menu.
    records, chance, returns = array("i"), array("d"), array("d")
    num_nodes, num_rows, deepest, repeated_outcomes = 1, players, 0, False

    stack = [(game.new_initial_state(), 0, 0, tuple(range(players)))]
    while stack:
        state, node, depth, parents = stack.pop()
        player = state.current_player()
        if player == TERMINAL:
            records.extend((node, 0, 0, 0, 0, 0, TERMINAL))
            returns.extend(state.returns())
            deepest = max(deepest, depth)
            continue
        if player == CHANCE:
            actions, probabilities = zip(*state.chance_outcomes(), strict=True)
            repeated_outcomes |= len(set(actions)) < len(actions)
            x, first, parent = 0, len(chance), 0
            chance.extend(probabilities)
        else:
            actions = tuple(state.legal_actions())
            key = state.information_state_string()
            menu = menus.number(actions, player, key)
            new = (len(sets), num_rows, menu)
            parent = parents[player]
            x, first, known = sets.setdefault((player, key, parent), new)
            if first == num_rows:
                num_rows += len(actions)
            elif known != menu:
                raise different_actions(player, key)
        count = len(actions)
        records.extend((node, num_nodes, count, first, x, parent, player))
        if num_nodes + count > max_nodes:
            return None
        below = list(parents)
        for a in range(count - 1, -1, -1):
            child = state.clone() if a else state
            child.apply_action(actions[a])
            if player != CHANCE:
                below[player] = first + a
            stack.append((child, num_nodes + a, depth + 1, tuple(below)))
        num_nodes += count

    visited = np.frombuffer(records, np.intc).reshape(num_nodes, 7)
    nodes = np.empty(num_nodes, NODE)
    for column, name in enumerate(NODE.names or (), start=1):
        nodes[name][visited[:, 0]] = visited[:, column]
    payoffs = np.zeros((num_nodes, players))
    leaves = visited[visited[:, -1] == TERMINAL, 0]
    payoffs[leaves] = np.frombuffer(returns).reshape(-1, players)
    support.check_returns(bool(np.isfinite(payoffs).all()))
    if repeated_outcomes:
        support.warn_of_repeated_outcomes()
    menu_numbers = [menu for _, _, menu in sets.values()]
    infosets = InfoSets.from_lists(players, menus, list(sets), menu_numbers)
    return Tree(nodes, np.array(chance), payoffs, infosets, deepest)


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
