"""The sequence-form linear programme (Koller, Megiddo and von Stengel 1996)."""

import math

import numpy as np
import pyspiel
from scipy import optimize, sparse

from open_spiel_localomd._exact.form import SequenceForm
from open_spiel_localomd._game.flat.tree import MAX_NODES
from open_spiel_localomd._game.inspection import traits
from open_spiel_localomd._policies.table_policy import TablePolicy
from open_spiel_localomd.compare._budget import OutOfTimeError

_OUT_OF_TIME = 1  # A status of `linprog`.


def _constraints(form: SequenceForm, player: int) -> sparse.csr_array:
    """E, for which the player's plans are the x ≥ 0 with E·x = (1, 0, ..., 0)."""
    sets = form.infosets[player]
    rows = np.arange(1 + len(sets.count))
    owners = np.repeat(rows, [1, *sets.count])
    signs = np.repeat([1.0, -1.0], [len(owners), len(sets.count)])
    columns = np.append(np.arange(len(owners)), sets.parent)
    return sparse.csr_array((signs, (np.append(owners, rows[1:]), columns)))


def _standard_payoffs(form: SequenceForm) -> sparse.csr_array:
    """With the usual return at 0 and its usual spread 1, for HiGHS's tolerances."""
    terms = form._terms()
    centred = terms.returns - np.quantile(terms.returns, 0.5, axis=0, method="lower")
    sizes = abs(centred[centred[:, 0] != 0, 0])
    spread = np.median(sizes) if len(sizes) else 1.0
    return form._matrix_of(terms._replace(returns=centred / spread), player=0)


class LinearProgramme:
    """Its one iteration solves it by HiGHS."""

    def __init__(
        self, game: pyspiel.Game, max_nodes: int = MAX_NODES, seconds: float = math.inf
    ) -> None:
        if not traits.of(game).is_two_player_constant_sum:
            raise ValueError("lp needs two players and a constant sum: leave it out.")
        self._form = SequenceForm(game, max_nodes=max_nodes)
        self._seconds = seconds
        self._strategies = list(map(self._form.uniform, range(2)))

    def iteration(self) -> None:
        """Maximises v₀ over x and v, where Fᵀ·v ≤ Aᵀ·x. The duals are y."""
        form = self._form
        ours, theirs = (_constraints(form, player) for player in range(2))
        payoffs = _standard_payoffs(form)
        sequences, values = ours.shape[1], theirs.shape[0]
        found = optimize.linprog(
            c=-np.eye(1, sequences + values, sequences)[0],
            A_ub=sparse.hstack([-payoffs.T, theirs.T]),
            b_ub=np.zeros(theirs.shape[1]),
            A_eq=sparse.hstack([ours, sparse.csr_array((ours.shape[0], values))]),
            b_eq=np.eye(1, ours.shape[0])[0],
            bounds=[(0, None)] * sequences + [(None, None)] * values,
            options={"time_limit": self._seconds},
        )
        if found.success:
            plans = found.x[:sequences], -found.ineqlin.marginals
            self._strategies = [form.strategy(p, plans[p].clip(0)) for p in range(2)]
        elif found.status == _OUT_OF_TIME:
            raise OutOfTimeError(f"HiGHS needs more than {self._seconds:g} seconds.")
        else:
            raise ValueError(f"HiGHS has failed: {found.message}")

    def average_policy(self) -> TablePolicy:
        return self._form.policy(self._strategies)
