"""Draws and averages over many outcomes of chance, in logarithmic time.

The mean of a node's n children is the root of a binary heap of partial sums. Its
entries 1 to n - 1 are stored, at the places of the node's probabilities. Entry n + a
is the probability of outcome a times that child's value.
"""

from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.jit import inline, kernel, routine

FEW_OUTCOMES = 48  # Up to so many, a plain loop is as quick.


@routine
def search(totals: Array, u: float) -> int:
    """How many of the running totals are at most `u`."""
    low = 0
    high = len(totals)
    while low < high:
        middle = (low + high) >> 1
        if totals[middle] <= u:
            low = middle + 1
        else:
            high = middle
    return low


@inline
def _entry(heap: Array, chance: Array, values: Array, i: int) -> float:
    size = len(heap)
    return heap[i] if i < size else chance[i - size] * values[i - size]


@inline
def _add_up(heap: Array, chance: Array, values: Array, i: int) -> None:
    left = _entry(heap, chance, values, 2 * i)
    heap[i] = left + _entry(heap, chance, values, 2 * i + 1)


@routine
def update(heap: Array, chance: Array, values: Array, outcome: int) -> None:
    """Takes in one child's new value. The three arrays are one node's parts."""
    i = (len(heap) + outcome) >> 1
    while i:
        _add_up(heap, chance, values, i)
        i >>= 1


@kernel
def fill(
    nodes: Array, chance: Array, values: Array, totals: Array, heaps: Array
) -> None:
    """Writes the running totals and the heaps of some chance nodes."""
    for node in nodes:
        own = slice(node.first, node.first + node.count)
        total = 0.0
        for place in range(node.first, node.first + node.count):
            total += chance[place]
            totals[place] = total
        for channel in range(len(values)):
            children = values[channel, node.children : node.children + node.count]
            for i in range(node.count - 1, 0, -1):
                _add_up(heaps[channel, own], chance[own], children, i)
