"""The restricted game, in which each information set has only its admitted actions."""

from typing import NamedTuple

import numpy as np

from open_spiel_localomd._exact.form import SequenceForm
from open_spiel_localomd._game.explored.explorer import Explorer
from open_spiel_localomd._game.explored.seen import DEAL, FIRST, LEAF
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.jit import kernel

_SET = np.dtype([("player", "i4"), ("count", "i4"), ("parent", "i4")])


class Restricted(NamedTuple):
    form: SequenceForm
    rows: Array  # For each of the form's rows, that of the whole game.
    histories: int


@kernel
def _number(
    entries: Array,
    nodes: Array,
    odds: Array,
    notes: Array,
    rows: Array,
    mark: int,
    reach: Array,
    last: Array,
    sets: Array,
    sequence_of: Array,
) -> int:
    """Fills in each history's chance and last sequences. Returns how many sets it has.

    A set with one action has no sequence of its own.
    """
    sizes = np.ones(2, np.int64)
    made = 0
    for i in range(len(entries)):
        h, up = entries[i].node, entries[i].link
        if up >= 0:
            parent = nodes[entries[up].node]
            a = h - parent.children
            reach[i], last[i, 0], last[i, 1] = reach[up], last[up, 0], last[up, 1]
            if parent.kind == DEAL:
                reach[i] *= odds[parent.info + 1 + a]
            elif sequence_of[notes[parent.info].first + a]:
                last[i, parent.kind - FIRST] = sequence_of[notes[parent.info].first + a]
        if nodes[h].kind >= DEAL or notes[nodes[h].info].mark == mark:
            continue
        note = notes[nodes[h].info]
        note.mark = mark
        player = nodes[h].kind - FIRST
        own = range(note.first, note.first + note.count)
        count = 0
        for row in own:
            count += rows[row].is_allowed
        if count > 1:
            new = sets[made]
            new.player, new.count, new.parent = player, count, last[i, player]
            made += 1
            for row in own:
                if rows[row].is_allowed:
                    sequence_of[row] = (sizes[player] << 1) + player
                    sizes[player] += 1
    return made


def build(explorer: Explorer) -> Restricted:
    from scipy import sparse  # Here, to keep it out of start-up.

    entries = explorer.walk()
    reach = np.ones(len(entries))
    last = np.zeros((len(entries), 2), np.int32)
    sets = np.empty(len(entries), _SET)
    # A sequence's number, doubled, plus its player.
    sequence_of = np.zeros(explorer.infosets.num_rows, np.int32)
    whole = explorer.nodes, explorer.odds, explorer.notes, explorer.rows
    made = _number(entries, *whole, explorer.new_mark(), reach, last, sets, sequence_of)
    sets = sets[:made]

    own = [sets[sets["player"] == player] for player in range(2)]
    sizes = [1 + int(each["count"].sum()) for each in own]
    numbered = np.flatnonzero(sequence_of)
    sequences, players = np.divmod(sequence_of[numbered], 2)
    rows = np.arange(sum(sizes))
    rows[1 + sequences + players * (sizes[0] - 1)] = numbered

    histories = entries["node"]
    leaves = np.flatnonzero(explorer.nodes["kind"][histories] == LEAF)
    payoffs = explorer.nodes["payoff"][histories[leaves]]
    payoffs -= np.clip(0.0, payoffs.min(), payoffs.max())  # As in `payoffs.of_tree`.
    matrix = sparse.coo_array((reach[leaves] * payoffs, (last[leaves] >> 1).T), sizes)
    infosets = [(each["count"], each["parent"] >> 1) for each in own]
    return Restricted(SequenceForm.from_arrays(matrix, infosets), rows, len(entries))
