"""Lists the histories that the allowed actions lead to."""

from open_spiel_localomd._game.explored.seen import (
    DEAL,
    DONE,
    LEAF,
    MIXED,
    Seen,
    arrive,
    children_of,
    push,
)
from open_spiel_localomd._runtime.intrinsics import wide
from open_spiel_localomd._runtime.jit import Record, Ref, inline


@inline
def admit(rows: Record, note: Record, a: int) -> None:
    """A set that has played one action alone goes over to playing this one."""
    rows[note.first + a].is_allowed = True
    rows[note.first + a].is_on_trial = False
    if note.only != MIXED:
        rows[note.first + a].prob = 1.0
        note.only = MIXED


@inline
def _push_children(seen: Seen, node: Record, place: int, spare: float) -> None:
    if node.kind != DEAL and seen.notes[node.info].only != MIXED:
        admit(seen.rows, seen.notes[node.info], wide(seen.notes[node.info].only))
    for a in range(children_of(seen, node) - 1, -1, -1):
        if node.kind == DEAL or seen.rows[seen.notes[node.info].first + a].is_allowed:
            push(seen, node.children + a, place, spare)
        elif spare:
            push(seen, node.children + a, place, spare - 1)


def walk(ref: Ref, is_new: int, deviations: int, _: int) -> int:
    """Fills `entries`, each with its parent's place, and with the deviations left.

    A line may take so many actions that are not allowed.
    """
    seen = ref[0]
    used = seen.used[0]
    if is_new:
        push(seen, 0, -1, float(deviations))
    while used.pending:
        top = seen.pending[used.pending - 1]
        h, link, spare = wide(top.node), top.link, top.weight
        status = arrive(ref, h)
        if status != DONE:
            return status
        used.pending -= 1
        entry = seen.entries[used.entries]
        entry.node, entry.link, entry.weight = h, link, spare
        used.entries += 1
        if seen.nodes[h].kind != LEAF:
            _push_children(seen, seen.nodes[h], used.entries - 1, spare)
    return DONE
