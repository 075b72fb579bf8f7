"""The histories that have been seen, as compiled code holds them.

Compiled code cannot allocate or raise. So a search keeps all its state in these arrays,
returns a status whenever it needs Python, and then goes on where it was.
"""

from typing import NamedTuple

import numpy as np

from open_spiel_localomd._game.drivers import packets
from open_spiel_localomd._game.drivers.packets import Handle
from open_spiel_localomd._game.flat import index
from open_spiel_localomd._game.kinds import CHANCE, TERMINAL
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.intrinsics import wide
from open_spiel_localomd._runtime.jit import Record, Ref, inline, routine

UNSEEN, FIRST, SECOND, DEAL, LEAF = range(5)  # A history's kind. Two are the players.
DONE, PAUSED, FULL, ASKS, REFUSED, BAD_PAYOFF = range(6)  # A search's status.
MIXED, UNASKED = -1, -2  # In the place of a set's one action.

# `info` is a decision's set, or where a deal's count and odds start. A leaf has player
# 0's payoff in the place of the first two fields.
NODE = np.dtype(
    {
        "names": ["children", "info", "payoff", "parent", "action", "kind"],
        "formats": ["u4", "u4", "f8", "u4", "i4", "u1"],
        "offsets": [0, 4, 0, 8, 12, 16],
    }
)
# Of an information set. Two with one string are apart if the player's moves differ.
NOTE = np.dtype(
    [
        ("first", "i4"),  # Its first row.
        ("count", "i4"),
        ("above", "i4"),  # The set of the player's move before, or -1.
        ("only", "i4"),  # The one action that it plays. If MIXED, it plays `prob`.
        ("choice", "i4"),  # What a best response last chose there, or a guess.
        ("group", "i4"),  # Its place in the search that is under way.
        ("mark", "i4"),  # The last search that has come by.
        ("is_wanted", "u1"),  # Whether `choice` is to be admitted.
    ]
)
ROW = np.dtype([("prob", "f8"), ("is_allowed", "u1"), ("is_on_trial", "u1")])
# A history with its probability, or with its parent's place and the moves left to it.
ENTRY = np.dtype([("node", "u4"), ("link", "i4"), ("weight", "f8")])
GROUP = np.dtype([("set", "i4"), ("head", "i4"), ("mass", "f8")])
_LEVEL_COUNTS = "groups", "entries", "next", "cursor", "move", "set", "tried", "choice"
LEVEL = np.dtype(
    [(name, "i8") for name in (*_LEVEL_COUNTS, "is_played", "set_is_played")]
    + [(name, "f8") for name in ("loss", "ceiling", "least", "set_ceiling")]
)
# The arrays that a search fills. `Seen.used` has how much of each.
STACKS = "pending", "entries", "groups", "levels", "visited", "consulted"
_COUNTS = "looked", "visits", "pause", "mark", "need", "text", "last", "node", "packet"
USED = np.dtype([(name, "i8") for name in ("nodes", "odds", *STACKS, *_COUNTS)])


class Rules(NamedTuple):
    """What the game declares, on which the searches' bounds rest."""

    least: float
    greatest: float
    scale: float  # The span of the payoffs in a sample of play.
    margin: float  # By which rounding may take a payoff past those.
    total: float
    total_tolerance: float


class Seen(NamedTuple):
    handle: Handle
    api: Array
    rules: Rules
    asks: int  # Whether a new set's play is asked of Python, and not guessed.
    sets: index.Index
    notes: Array
    rows: Array
    nodes: Array
    odds: Array
    line: Array  # Room for the moves to one history.
    pending: Array
    entries: Array
    groups: Array
    levels: Array
    visited: Array
    consulted: Array
    used: Array


@inline
def _packet_at(seen: Seen, h: int) -> int:
    """Plays on from the last history if that is its parent, and else from the root."""
    used = seen.used[0]
    source = 0
    if not (h and used.last == seen.nodes[h].parent):
        source = packets.NEW_GAME
        depth = 0
        above = wide(seen.nodes[h].parent)
        while above:
            seen.line[depth] = seen.nodes[above].action
            depth += 1
            above = wide(seen.nodes[above].parent)
        for i in range(depth - 1, -1, -1):
            if not packets.play(seen.handle, 0, source, wide(seen.line[i])):
                return 0
            source = 0
    action = wide(seen.nodes[h].action) if h else packets.NO_ACTION
    return packets.move(seen.handle, 0, source, 0, action, packets.INFORMATION, 0, 0)


@inline
def _own_last_move(seen: Seen, h: int, player: int) -> tuple[int, int, int]:
    """Its set and its row, and the history's depth."""
    above, row, depth = -1, player, 0
    while h:
        parent = seen.nodes[seen.nodes[h].parent]
        if above < 0 and parent.kind == FIRST + player:
            above = wide(parent.info)
            row = seen.notes[above].first + h - wide(parent.children)
        h = wide(seen.nodes[h].parent)
        depth += 1
    return above, row, depth


@inline
def _set_of(seen: Seen, packet: int, above: int, parent: int) -> int:
    """Negative if its actions are not those of a game."""
    player = packets.player_of(packet)
    key = packets.key_of(packet)
    actions = packets.actions_of(packet)
    x = index.find(seen.sets, player, key, actions, parent)
    if x != index.ABSENT or index.repeats(actions):
        return x
    x = index.add(seen.sets, player, key, actions, parent)
    note = seen.notes[x]
    note.first = seen.sets.sets[x].first
    note.count = len(actions)
    note.above = above
    note.choice = (seen.sets.sets[x].hash >> 8) % len(actions)  # Scattered guesses.
    note.only = UNASKED if seen.asks else note.choice
    return x


@inline
def _keeps_the_rules(rules: Rules, returns: Array) -> bool:
    if not rules.least - rules.margin <= returns[0] <= rules.greatest + rules.margin:
        return False
    return abs(returns[0] + returns[1] - rules.total) <= rules.total_tolerance


@routine
def look(ref: Ref, h: int) -> int:
    """Asks the game about a history, and makes room for its children."""
    seen = ref[0]
    used = seen.used[0]
    node = seen.nodes[h]
    packet = used.packet = _packet_at(seen, h)
    used.last = -1
    if not (packet and packets.is_sound(packet, 2)):
        return REFUSED
    player = packets.player_of(packet)
    numbers = packets.numbers_of(packet)
    if player == TERMINAL:
        if not _keeps_the_rules(seen.rules, numbers):
            return BAD_PAYOFF
        node.payoff = numbers[0]
        node.kind = LEAF
        used.looked += 1
        return DONE

    actions = packets.actions_of(packet)
    above, parent, depth = _own_last_move(seen, h, player)
    used.need = len(actions) + 1
    used.text = len(packets.key_of(packet))
    known = seen.sets.used[0]
    if not (
        used.nodes + used.need <= len(seen.nodes)
        and used.odds + used.need <= len(seen.odds)
        and known.sets < len(seen.notes)
        and known.rows + used.need <= len(seen.rows)
        and index.has_room(seen.sets, 1, used.need, used.text)
        and depth < len(seen.line)
    ):
        return FULL
    info = used.odds if player == CHANCE else _set_of(seen, packet, above, parent)
    if info < 0:
        return REFUSED
    node.info = info
    node.children = used.nodes
    for a in range(len(actions)):
        if player == CHANCE and not numbers[a] > 0:
            continue
        if player == CHANCE:
            seen.odds[info + 1 + used.nodes - node.children] = numbers[a]
        seen.nodes[used.nodes].parent = h
        seen.nodes[used.nodes].action = actions[a]
        used.nodes += 1
    if player == CHANCE:
        seen.odds[info] = used.nodes - node.children
        used.odds += 1 + used.nodes - node.children
    node.kind = DEAL if player == CHANCE else FIRST + player
    used.looked += 1
    used.last = h
    return DONE


@inline
def children_of(seen: Seen, node: Record) -> int:
    if node.kind == LEAF:
        return 0
    if node.kind == DEAL:
        return int(seen.odds[node.info])
    return wide(seen.notes[node.info].count)


@inline
def arrive(ref: Ref, h: int) -> int:
    """Makes sure that the history is seen, and that there is room to go on."""
    seen = ref[0]
    used = seen.used[0]
    node = seen.nodes[h]
    if used.visits + 100 * used.looked >= used.pause:
        return PAUSED
    status = look(ref, h) if node.kind == UNSEEN else DONE
    if status != DONE:
        return status
    if node.kind <= SECOND and seen.notes[node.info].only == UNASKED:
        used.node = h
        return ASKS
    count = children_of(seen, node)
    if (
        used.pending + count > len(seen.pending)
        or used.entries == len(seen.entries)
        or used.groups == len(seen.groups)
        or used.consulted == len(seen.consulted)
    ):
        used.need = count
        return FULL
    used.visits += 1
    return DONE


@inline
def push(seen: Seen, h: int, link: int, weight: float) -> None:
    entry = seen.pending[seen.used[0].pending]
    entry.node, entry.link, entry.weight = h, link, weight
    seen.used[0].pending += 1
