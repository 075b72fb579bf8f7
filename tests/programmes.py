"""Games as arrays, and linear programmes on them, as oracles for the exact solvers."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from open_spiel_localomd import SequenceForm


def matrix_form(matrix):
    rows, columns = np.shape(matrix)
    return SequenceForm.from_arrays(
        np.pad(matrix, (1, 0)), [([rows], [0]), ([columns], [0])]
    )


def arrays_of(form):
    return form.payoffs, [(sets.count, sets.parent) for sets in form.infosets]


def _flow(sets):
    flow = sparse.lil_array((1 + len(sets.count), len(sets.actions)))
    flow[0, 0] = 1
    for x, (first, count) in enumerate(zip(sets.first, sets.count, strict=True)):
        flow[1 + x, first : first + count] = 1
        flow[1 + x, sets.parent[x]] = -1
    return flow


def own_payoffs(form, player):
    return form.payoffs if player == 0 else -form.payoffs.T


def optimum(form, player, other=None, trust=0.0, at_least=None):
    """The most of trust · the payoff against `other` + (1 - trust) · the worst case."""
    payoffs = own_payoffs(form, player)
    ours, theirs = _flow(form.infosets[player]), _flow(form.infosets[1 - player])
    sequences, values = ours.shape[1], theirs.shape[0]
    known = (
        np.zeros(sequences) if other is None else payoffs @ form.plan(1 - player, other)
    )
    found = linprog(
        -np.concatenate([trust * known, [1 - trust], np.zeros(values - 1)]),
        sparse.hstack([-payoffs.T, theirs.T]),
        np.zeros(theirs.shape[1]),
        sparse.hstack([ours, sparse.csr_array((ours.shape[0], values))]),
        np.eye(1, ours.shape[0])[0],
        [(0, None)] * sequences + [(at_least, None)] + [(None, None)] * (values - 1),
    )
    assert found.success
    return -found.fun


def payoff(form, player, own, other):
    return (
        form.plan(player, own)
        @ own_payoffs(form, player)
        @ form.plan(1 - player, other)
    )


def worst_case(form, player, own):
    sets = form.infosets[1 - player]
    losses = own_payoffs(form, player).T @ form.plan(player, own)
    for first, count, parent in [
        *zip(sets.first, sets.count, sets.parent, strict=True)
    ][::-1]:
        losses[parent] += losses[first : first + count].min()
    return losses[0]
