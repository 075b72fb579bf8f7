"""Two products with a sparse matrix, for which the libraries' are slower.

The entries are in CSR form: row r has the entries from offsets[r] to offsets[r + 1].
"""

import numpy as np

from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.jit import vector_kernel


@vector_kernel
def sampled_product(
    offsets: Array, ids: Array, left: Array, right: Array, out: Array
) -> None:
    """out = (left @ rightᵀ) at the entries alone.

    With PyTorch's, training takes up to twice as long.
    """
    for row in range(len(offsets) - 1):
        first = left[row]
        for entry in range(offsets[row], offsets[row + 1]):
            second = right[ids[entry]]
            total = np.float32(0)
            for unit in range(len(first)):
                total += first[unit] * second[unit]
            out[entry] = total


@vector_kernel
def add_transposed_product(
    offsets: Array, ids: Array, values: Array, dense: Array, out: Array
) -> None:
    """out += sparseᵀ @ dense. With SciPy's, training takes up to 7% longer."""
    for row in range(len(offsets) - 1):
        source = dense[row]
        for entry in range(offsets[row], offsets[row + 1]):
            target, value = out[ids[entry]], values[entry]
            for unit in range(len(source)):
                target[unit] += value * source[unit]
