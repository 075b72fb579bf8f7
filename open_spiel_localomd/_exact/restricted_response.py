"""The restricted Nash response (Johanson et al. 2007), as a game of its own.

Each seat's policy meets the known opponent with probability `trust`, and otherwise an
adversary. So the game is played twice, side by side. In the first play, player 0 has
the policy and player 1 is the adversary. In the second it is the other way round.
"""

from typing import Any

import numpy as np

from open_spiel_localomd._exact.form import SequenceForm
from open_spiel_localomd._exact.locks import Locks
from open_spiel_localomd._runtime.arrays import Array


class BothSeats:
    def __init__(self, form: SequenceForm, opponent: Array, trust: float) -> None:
        """`opponent` is by row."""
        self._original = form
        # For each player, its sequences in each play. The empty one is shared.
        sizes = [len(rows) for rows in form._rows]
        self._plays = [
            (np.arange(n), np.append(0, np.arange(n, 2 * n - 1))) for n in sizes
        ]
        infosets = []
        for own, plays in zip(form._own, self._plays, strict=True):
            parents = [each[own.records["parent"]] for each in plays]
            infosets.append((np.tile(own.records["count"], 2), np.concatenate(parents)))
        plans = list(map(form.plan, range(2), form._split(opponent)))
        self.form = SequenceForm.from_arrays(self._payoffs(plans, trust), infosets)

    def _payoffs(self, known: list[Array], trust: float) -> Any:
        from scipy import sparse  # Here, to keep it out of start-up.
        from scipy.sparse.linalg import aslinearoperator

        form = self._original

        def faced(player: int, play: int, known_share: float) -> Any:
            """From a player's sequences in both plays, to its plan in one of them."""
            own = self._plays[player][play]
            size = len(own)
            weights = np.append(
                np.full(size, 1 - known_share), known_share * known[player]
            )
            places = np.tile(np.arange(size), 2), np.append(own, np.zeros_like(own))
            matrix = sparse.csr_array((weights, places), (size, 2 * size - 1))
            return aslinearoperator(matrix) if form._is_operator else matrix

        payoffs = form.payoffs
        if form.game is not None:
            payoffs = form._matrix_of(form._terms(is_centred=True), player=0)
        first = faced(0, 0, 0.0).T @ payoffs @ faced(1, 0, trust)
        second = faced(0, 1, trust).T @ payoffs @ faced(1, 1, 0.0)
        return first + second

    def doubled(self, by_row: Array) -> Array:
        """The same policy in both plays."""
        both = np.empty(self.form._sets.num_rows)
        for player, own in enumerate(self._original._split(by_row)):
            for play in self._plays[player]:
                both[self.form._rows[player][play]] = own
        return both

    def locks(self, locks: Locks) -> Locks:
        by_player = (locks.is_fixed[self._original._sets_of(p)] for p in range(2))
        is_fixed = np.concatenate([np.tile(own, 2) for own in by_player])
        return Locks(is_fixed, self.doubled(locks.rows))

    def responses(self, both: Array) -> Array:
        """Each player's part from the play in which it is no adversary."""
        by_row = np.empty(self._original._sets.num_rows)
        for player, rows in enumerate(self._original._rows):
            by_row[rows] = both[self.form._rows[player][self._plays[player][player]]]
        return by_row
