"""Two products with a sparse matrix, for which PyTorch's own are slow on a CPU.

The matrix is in CSR form: row r has the entries from offsets[r] to offsets[r + 1].
"""

import numpy as np

from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.jit import vector_kernel


@vector_kernel
def add_transposed_product(
    offsets: Array, ids: Array, values: Array, dense: Array, out: Array
) -> None:
    """out += sparseᵀ @ dense. It is 5 to 9 times as fast as in `embedding_bag`."""
    for row in range(len(offsets) - 1):
        source = dense[row]
        for entry in range(offsets[row], offsets[row + 1]):
            target = out[ids[entry]]
            value = values[entry]
            for unit in range(len(source)):
                target[unit] += value * source[unit]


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
