"""The exact NashConv on phantom_ttt and dark_hex 3x3, which have 10¹⁰ histories.

In both, a player tries cells until it finds a free one. They differ in what wins, and
in their tensors. A best response needs no histories, only a *belief*: a weight for
each sequence of tries that the opponent may have made. Cells are bits. A player's own
view is two sets of cells, its `marks` and all that it has `tried`.

Two facts keep this small. Within one turn, the order of the responder's failed tries
does not matter. And where the policy lists no sequence, it depends on the view alone,
so all such sequences with one view share a node.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numba
import numpy as np

from open_spiel_localomd._runtime.arrays import Array

Entry = tuple[int, str, Mapping[int, float]]  # A player, a string and a policy there.
Ask = Callable[[Array, Array, Array], Array]  # As `batch_probabilities`.

_FULL, _VIEWS = 511, 3**9
_LINES = [0b111 << 3 * i for i in range(3)] + [0b1001001 << i for i in range(3)]
_LINES += [0b100010001, 0b001010100]
_HEX_STEPS = [(-1, 0), (-1, 1), (0, -1), (0, 1), (1, -1), (1, 0)]
_LOWEST = np.array([(m & -m).bit_length() - 1 for m in range(512)])
_COUNTS = np.array([m.bit_count() for m in range(512)])
_TERNARY = np.array([sum(3**c for c in range(9) if m >> c & 1) for m in range(512)])
_NODE = np.dtype(
    [("marks", "i4"), ("tried", "i4"), ("odds", "f8", 9), ("after", "i4", (9, 2))]
)


_ENTRY = np.dtype([("node", "i4"), ("marks", "i4"), ("weight", "f8")])
_OURS, _THEIRS = 0, 1  # The rows of `wins`: the responder's and the policy's.
_PENDING, _BELIEFS = 0, 64  # Where two stacks start in the array of entries.


class Rules(NamedTuple):
    wins: Array  # bool [player, marks]
    # The board's part of a tensor, from each cell's owner [n, 9]: a player, or -1.
    board_tensor: Callable[[Array], Array]


def _crosses_hex_board(marks: int, player: int) -> bool:
    """Player 0 joins the top to the bottom, and player 1 the left to the right."""
    cells = {divmod(cell, 3) for cell in range(9) if marks >> cell & 1}
    reached = {cell for cell in cells if cell[player] == 0}
    for _ in cells:
        reached |= cells & {(r + i, c + j) for r, c in reached for i, j in _HEX_STEPS}
    return any(cell[player] == 2 for cell in reached)


PHANTOM_TTT = Rules(
    wins=np.array(2 * [[any(m & line == line for line in _LINES) for m in range(512)]]),
    board_tensor=lambda owners: owners[:, None] == np.array([[-1], [1], [0]]),
)
DARK_HEX = Rules(
    wins=np.array([[_crosses_hex_board(m, p) for m in range(512)] for p in (0, 1)]),
    board_tensor=lambda owners: np.array([5, 3, 4])[owners, None] == np.arange(9),
)


def _view(marks: int, tried: int) -> int:
    return int(_TERNARY[marks] + _TERNARY[tried])


def _nodes(player: int, entries: Iterable[Entry]) -> tuple[Array, int]:
    """The policy of one player as linked nodes, and the first of them."""
    views, sequences = {}, {}
    for _, string, policy in (entry for entry in entries if entry[0] == player):
        string = string.removeprefix(f"P{player} ")
        board, odds = (
            string[:11].replace("\n", ""),
            [policy.get(c, 0.0) for c in range(9)],
        )
        marks = sum(1 << c for c in range(9) if board[c] == "xo"[player])
        tried = sum(1 << c for c in range(9) if board[c] != ".")
        if len(string) == 11:
            views[_view(marks, tried)] = odds
        else:
            tries = (int(each[-1]) for each in string[12:].split())
            sequences[tuple((c, marks >> c & 1) for c in tries)] = marks, tried, odds

    nodes, cells = np.zeros(_VIEWS + len(sequences), _NODE), np.arange(9)
    digits = np.arange(_VIEWS)[:, None] // 3**cells % 3
    nodes["marks"][:_VIEWS] = (digits == 2) @ (1 << cells)
    nodes["tried"][:_VIEWS] = (digits > 0) @ (1 << cells)
    free = digits == 0
    nodes["odds"][:_VIEWS] = free / np.maximum(free.sum(axis=1, keepdims=True), 1)
    for view, odds in views.items():
        nodes["odds"][view] = odds
    for name, column in zip(
        ("marks", "tried", "odds"), zip(*sequences.values(), strict=True), strict=False
    ):
        nodes[name][_VIEWS:] = column
    own = _TERNARY[nodes["marks"]] + _TERNARY[nodes["tried"]]
    nodes["after"] = own[:, None, None] + 3 ** cells[:, None] * [1, 2]
    numbers = {tries: _VIEWS + n for n, tries in enumerate(sequences)}
    for line, number in numbers.items():
        if line and line[:-1] in numbers:
            nodes["after"][numbers[line[:-1]]][line[-1]] = number
    return nodes, numbers.get((), 0)


@numba.njit(inline="always")
def _reply(
    nodes: Array,
    wins: Array,
    stack: Array,
    places: Array,
    i: int,
    mine: int,
    start: int,
    end: int,
) -> tuple[float, int]:
    """Plays the opponent's turn from entry `i` onto the belief at `start:end`.

    Returns the weight with which the opponent wins, and the belief's new end.
    """
    stack[_PENDING], pending, lost = stack[i], _PENDING + 1, 0.0
    while pending > _PENDING:
        pending -= 1
        node, weight = nodes[stack[pending].node], stack[pending].weight
        cells = _FULL & ~node.tried
        while cells:
            cell, cells = _LOWEST[cells], cells & cells - 1
            share, marks = weight * node.odds[cell], node.marks | 1 << cell
            if mine >> cell & 1:
                stack[pending].node, stack[pending].weight = node.after[cell, 0], share
                pending += share > 0
            elif wins[_THEIRS, marks]:
                lost += share
            elif share > 0 and marks | mine != _FULL:
                child = node.after[cell, 1]
                place = places[min(child, _VIEWS)]
                if start <= place < end and stack[place].node == child:
                    stack[place].weight += share
                else:
                    places[min(child, _VIEWS)], entry = end, stack[end]
                    entry.node, entry.marks, entry.weight = child, marks, share
                    end += 1
    return lost, end


@numba.njit(cache=True, _nrt=False)
def _best(
    nodes: Array,
    wins: Array,
    stack: Array,
    places: Array,
    known: Array,
    start: int,
    end: int,
    mine: int,
    taken: int,
    turn: int,
) -> float:
    """The responder's value, given a belief in which the cells `taken` are taken.

    `known[mine, taken]` holds the last such value, and the serial number of its turn.
    """
    total = 0.0
    for i in range(start, end):
        total += stack[i].weight
    best, cells = -total, _FULL & ~(mine | taken)
    while cells and best < total * (1 - 1e-12):
        cell, cells = _LOWEST[cells], cells & cells - 1
        after, value, top, blocked = mine | 1 << cell, 0.0, end, 0.0
        for i in range(start, end):
            if stack[i].marks >> cell & 1:
                blocked += stack[i].weight
        if blocked > 0:  # The try fails, and the turn goes on.
            memo = known[mine, taken | 1 << cell]
            if memo[1] != turn:
                for i in range(start, end):
                    stack[top] = stack[i]
                    top += stack[i].marks >> cell & 1
                both = taken | 1 << cell
                memo[0] = _best(
                    nodes, wins, stack, places, known, end, top, mine, both, turn
                )
                memo[1], top = turn, end
            value = memo[0]
        if value + total - blocked <= best:
            continue
        for i in range(start, end):
            if stack[i].marks >> cell & 1:
                continue
            if wins[_OURS, after]:
                value += stack[i].weight
            elif after | stack[i].marks != _FULL:
                lost, top = _reply(nodes, wins, stack, places, i, after, end, top)
                value -= lost
        going_on = 0.0
        for i in range(end, top):
            going_on += stack[i].weight
        if top > end and value + going_on > best:
            places[-1] += 1
            new = places[-1]
            value += _best(
                nodes, wins, stack, places, known, end, top, after, taken, new
            )
        elif top > end:
            continue
        best = max(best, value)
    return best


@numba.njit(cache=True)
def _respond(nodes: Array, wins: Array, root: int, second: bool, stack: Array) -> float:
    places, known = np.zeros(_VIEWS + 2, np.int64), np.full((512, 512, 2), -1.0)
    stack[_BELIEFS].node, stack[_BELIEFS].weight = root, 1.0
    start, end = _BELIEFS + second, _BELIEFS + 1
    if second:
        end = _reply(nodes, wins, stack, places, _BELIEFS, 0, start, end)[1]
    none = places[0] * 0
    return _best(nodes, wins, stack, places, known, start, end, none, none, none)


def _value_against(nodes: Array, root: int, player: int, rules: Rules) -> float:
    # At most nine beliefs are open at once, and a node is in each at most once.
    stack = np.zeros(_BELIEFS + 10 * len(nodes), _ENTRY)
    wins = rules.wins[[1 - player, player]]
    return _respond(nodes, wins, root, player == 0, stack)


def nash_conv(entries: Iterable[Entry]) -> float:
    """From phantom_ttt's strings, or bare boards that serve all unlisted ones."""
    entries = list(entries)
    return sum(
        _value_against(*_nodes(player, entries), player, PHANTOM_TTT)
        for player in (0, 1)
    )


def _asked(ask: Ask, rules: Rules, nodes: Array, tries: Array, player: int) -> Array:
    """The policy at some nodes. The game's tensor is the board, and then each try."""
    is_own = nodes["marks"][:, None] >> np.arange(9) & 1
    is_tried = nodes["tried"][:, None] >> np.arange(9) & 1
    owners = np.where(is_own, player, np.where(is_tried, 1 - player, -1))
    parts = rules.board_tensor(owners), tries[:, :, None] == np.arange(9)
    tensors = np.hstack([part.reshape(len(nodes), -1) for part in parts], dtype="f4")
    return ask(tensors, is_tried == 0, np.full(len(nodes), player))


def _network_nodes(player: int, ask: Ask, rules: Rules) -> Array:
    """A node for every sequence of tries of the player, after the views.

    Those stand for the sequences after which the player never moves again.
    """
    levels, count = [np.zeros(_VIEWS, _NODE), np.zeros(1, _NODE)], _VIEWS + 1
    tries = np.full((1, 9), -1, np.int8)
    for depth in range(9):
        level = levels[-1]
        for rows in (slice(at, at + 8192) for at in range(0, len(level), 8192)):
            level["odds"][rows] = _asked(ask, rules, level[rows], tries[rows], player)
        free = ~level["tried"][:, None] >> np.arange(9) & 1
        parents, cells, hits = np.nonzero(free[:, :, None].repeat(2, axis=2))
        marks = level["marks"][parents] | hits << cells
        tried = level["tried"][parents] | 1 << cells
        own, other = _COUNTS[marks], _COUNTS[tried & ~marks]
        live = ~rules.wins[player, marks] & ~rules.wins[1 - player, tried & ~marks]
        live &= other <= own + player
        live &= (2 * own + player < 9) & (tried != _FULL)
        parents, cells, hits = parents[live], cells[live], hits[live]
        views = _TERNARY[level["marks"]] + _TERNARY[level["tried"]]
        level["after"] = views[:, None, None] + 3 ** np.arange(9)[:, None] * [1, 2]
        level["after"][parents, cells, hits] = count + np.arange(len(parents))
        levels.append(np.zeros(len(parents), _NODE))
        levels[-1]["marks"], levels[-1]["tried"] = marks[live], tried[live]
        tries, count = tries[parents], count + len(parents)
        tries[:, depth] = cells
    return np.concatenate(levels)


def nash_conv_of_network(ask: Ask, rules: Rules = PHANTOM_TTT) -> float:
    return sum(
        _value_against(_network_nodes(player, ask, rules), _VIEWS, player, rules)
        for player in (0, 1)
    )
