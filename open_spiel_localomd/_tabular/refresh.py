"""The moments at which a sampler changes. Between two of them it is fixed."""

from collections.abc import Callable

import numpy as np

from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.intrinsics import prefetch, wide
from open_spiel_localomd._runtime.jit import kernel
from open_spiel_localomd._tabular.hooks import Hook
from open_spiel_localomd._tabular.table import Table

_FOLLOWED = 0.45  # The current policy's share in a following sampler.


class Refresh(Hook):
    """After rounds 1000, 2000, 4000, ..., samples half by the average policy.

    The other half is the base sampler. The paper's conclusion suggests the idea.
    """

    _FIRST = 1000

    def __init__(self, base: Callable[[Table], Array]) -> None:
        self._base = base

    def before(self, table: Table, rounds: int, begun: bool) -> float:
        due = self._FIRST << (rounds // self._FIRST).bit_length()
        if 2 * rounds == due > self._FIRST and not begun:
            sampler = table.policy(averaged=True, merged=False)
            sampler += self._base(table)
            sampler *= 0.5
            table.column("sampler")[:] = sampler
        return due - rounds


@kernel
def _follow(sets: Array, prob: Array, sampler: Array, below: Array) -> None:
    for x in range(len(sets) - 1, -1, -1):
        prefetch(below, wide(sets[max(x - 16, 0)].parent))
        entry = sets[x]
        size = np.float32(0)
        total = np.float32(0)
        for row in range(entry.first, entry.first + entry.count):
            size += below[row]
            below[row] = np.sqrt(below[row])
            total += below[row]
        below[entry.parent] += size
        scale = (1.0 - _FOLLOWED) / total
        for row in range(entry.first, entry.first + entry.count):
            sampler[row] = _FOLLOWED * prob[row] + scale * below[row]


class FollowingRefresh(Hook):
    """Ours: eight times in each doubling of the rounds, samples partly by the policy.

    For the rest it picks an action in proportion to the square root of the rows met
    so far from it downwards. The full balanced rule would feed on its own finds.
    """

    _LEAST_GAP = 64

    def before(self, table: Table, rounds: int, begun: bool) -> float:
        gap = max((1 << rounds.bit_length()) // 16, self._LEAST_GAP)
        if rounds % gap == 0 and not begun:
            below = np.ones(table.infosets.num_rows, np.float32)
            _follow(
                table.infosets.records, table.rows["prob"], table.rows["sampler"], below
            )
        return gap - rounds % gap
