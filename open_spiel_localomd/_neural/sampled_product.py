"""A product at some entries alone. With PyTorch's, training takes up to twice as long.

The entries are in CSR form: row r has the entries from offsets[r] to offsets[r + 1].
"""

import numpy as np

from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.jit import vector_kernel


@vector_kernel
def sampled_product(
    offsets: Array, ids: Array, left: Array, right: Array, out: Array
) -> None:
    """out = (left @ rightᵀ) at the entries alone."""
    for row in range(len(offsets) - 1):
        first = left[row]
        for entry in range(offsets[row], offsets[row + 1]):
            second = right[ids[entry]]
            total = np.float32(0)
            for unit in range(len(first)):
                total += first[unit] * second[unit]
            out[entry] = total
