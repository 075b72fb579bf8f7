"""The strategies of a growing run, and the table that is made of them."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from open_spiel_localomd._game.explored.explorer import Explorer
from open_spiel_localomd._game.explored.seen import MIXED
from open_spiel_localomd._game.flat import index, treeplex
from open_spiel_localomd._game.flat.infosets import InfoSets
from open_spiel_localomd._policies import recall
from open_spiel_localomd._policies.abstraction import Abstraction
from open_spiel_localomd._policies.tables import Fixed
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.jit import kernel


class Strategy(NamedTuple):
    """One player's, at the sets that the response to it has come to.

    Its play at any other set cannot change what that response gets.
    """

    loss: float  # The response's, so more is better.
    sets: Array
    probabilities: Array  # End to end.

    @classmethod
    def unmeasured(cls) -> Self:
        return cls(0.0, np.zeros(0, np.int32), np.zeros(0))


@kernel
def probabilities_at(sets: Array, notes: Array, rows: Array) -> Array:
    """Those of the present strategy."""
    probabilities = np.zeros(notes["count"][sets].sum())
    start = 0
    for x in sets:
        note = notes[x]
        if note.only == MIXED:
            for a in range(note.count):
                probabilities[start + a] = rows[note.first + a].prob
        else:
            probabilities[start + note.only] = 1.0
        start += note.count
    return probabilities


def table(explorer: Explorer, proved: Sequence[Strategy]) -> tuple[Fixed, Abstraction]:
    """The proved strategies, and the present one at their players' other sets.

    It lists the sets that a player's own moves lead to, with at most one mistake. Their
    keys are their strings, unless a proved strategy tells apart two with one string.
    """
    sets = explorer.infosets
    everywhere = np.arange(len(sets), dtype=np.int32)
    rows = np.append(
        [1.0, 1.0], probabilities_at(everywhere, explorer.notes, explorer.rows)
    )
    is_proved = np.zeros(len(sets), bool)
    for strategy in proved:
        rows[sets.rows_of(strategy.sets)] = strategy.probabilities
        is_proved[strategy.sets] = True
    halved_by_mistakes = treeplex.plan(sets, np.where(rows > 0, 1.0, 0.5))
    listed = np.flatnonzero(halved_by_mistakes[sets.records["parent"]] >= 0.5)

    heads = sets.head_of_each()
    rank = is_proved + halved_by_mistakes[sets.records["parent"]]
    ranked = listed[np.argsort(-rank[listed], kind="stable")]
    speakers = np.sort(ranked[np.unique(heads[ranked], return_index=True)[1]])
    speaker_of = np.zeros(len(sets), int)
    speaker_of[heads[speakers]] = speakers
    twins = np.flatnonzero(is_proved)
    own, spoken = sets.rows_of(twins), sets.rows_of(speaker_of[heads[twins]])
    if np.array_equal(rows[own], rows[spoken]):
        kept = np.append([1.0, 1.0], rows[sets.rows_of(speakers)])
        return Fixed(sets.subset(speakers, index.BY_KEY), kept), None
    names = recall.names_of(sets, listed)
    kept = np.append([1.0, 1.0], rows[sets.rows_of(listed)])
    return Fixed(InfoSets.from_names(2, index.ABSTRACT, names), kept), recall.key_of
