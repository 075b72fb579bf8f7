"""Merges twins: the sets that share a string, but follow different moves."""

import numpy as np

from open_spiel_localomd._game.flat.infosets import InfoSets
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.intrinsics import wide
from open_spiel_localomd._runtime.jit import kernel


@kernel
def mix_twins(reaches: Array, policies: Array) -> Array:
    """The one distribution of some twins: their mean, weighted by their reach."""
    weighted = np.zeros(policies.shape[1])
    plain = np.zeros(policies.shape[1])
    for twin in range(len(reaches)):
        for a in range(len(plain)):
            weighted[a] += reaches[twin] * policies[twin, a]
            plain[a] += policies[twin, a]
    mix = weighted if weighted.sum() > 0 else plain
    total = mix.sum()
    for a in range(len(mix)):
        mix[a] /= total
    return mix


@kernel
def twins_of(sets: Array, head: int) -> list[int]:
    twins = [head]
    while sets[twins[-1]].twin:
        twins.append(wide(sets[twins[-1]].twin))
    return twins


@kernel
def _merge_twins(sets: Array, heads: Array, reach: Array, policy: Array) -> None:
    for head in heads:
        twins = twins_of(sets, head)
        count = sets[head].count
        reaches = np.empty(len(twins))
        policies = np.empty((len(twins), count))
        for i, x in enumerate(twins):
            reaches[i] = reach[sets[x].parent]
            for a in range(count):
                policies[i, a] = policy[sets[x].first + a]
        mix = mix_twins(reaches, policies)
        for x in twins:
            for a in range(count):
                policy[sets[x].first + a] = mix[a]


def merge_twins(infosets: InfoSets, policy: Array, reach: Array) -> Array:
    """The policy with `mix_twins` at all twins, given the reach of each row."""
    if infosets.num_twins:
        heads = infosets.heads()
        policy = policy.copy()
        with_twins = heads[infosets.records["twin"][heads] > 0]
        _merge_twins(infosets.records, with_twins, reach, policy)
    return policy
