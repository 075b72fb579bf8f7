"""Runs our own hidden layers in bfloat16 during training, where that is quicker.

Its rounding is far below the noise of a batch. The weights stay in single precision,
and so does every policy.
"""

import functools

import numpy as np
import torch
from torch import Tensor, nn

from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.ragged import SparseRows


@functools.cache
def is_quick() -> bool:
    """AMD's bfloat16 products beat its float32 ones. Intel's do so only with AMX."""
    if not hasattr(torch.cpu, "get_capabilities"):  # An older release.
        return False
    cpu = torch.cpu.get_capabilities()
    has_hardware = cpu.get("amx_bf16") or "AMD" in cpu.get("cpu_name", "")
    return bool(
        cpu.get("avx512_bf16") and has_hardware and torch.backends.mkldnn.is_available()
    )


def _padded_count(count: int) -> int:
    """One of few sizes, since each size is compiled for. It adds an eighth at most."""
    multiple = max(2 ** count.bit_length() // 16, 32)
    return count + -count % multiple


def _padded(array: Array, count: int) -> Array:
    zeros = np.zeros((count - len(array), *array.shape[1:]), array.dtype)
    return np.concatenate([array, zeros])


def run(network: nn.Module, inputs: SparseRows, *ids: Array) -> Tensor:
    """`network(inputs, *ids)` in float32. The `ids` have a row for each output."""
    count = len(ids[0])
    padded_count = _padded_count(count)
    inputs = inputs.padded(len(inputs) // count * padded_count)
    # Within a user's own autocast, its cache would outlive the step.
    with torch.autocast("cpu", dtype=torch.bfloat16, cache_enabled=False):
        outputs = network(inputs, *(_padded(each, padded_count) for each in ids))
    return outputs[:count].float()
