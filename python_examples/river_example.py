"""A no-limit hold'em river between two ranges, as an operator that lists no deal.

A fold's payoffs are a sum over the other range, less the hands that share a card. A
showdown's are running sums over the hands in order of strength (Johanson et al. 2011).
"""

import collections
import itertools
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from absl import app, flags
from scipy.sparse.linalg import LinearOperator

from open_spiel_localomd import ExactLocalOMDSolver, SequenceForm

RANKS, SUITS = "23456789TJQKA", "cdhs"
DECK = [rank + suit for rank in RANKS for suit in SUITS]


def strength(cards: Sequence[int]) -> tuple[Any, ...]:
    """Of five cards: the kind of hand, and then its ranks in the order that counts."""
    counts = collections.Counter(card // 4 for card in cards)
    ranks = sorted(counts, key=lambda rank: (counts[rank], rank), reverse=True)
    if ranks == [12, 3, 2, 1, 0]:  # The ace plays low.
        ranks = [3, 2, 1, 0, -1]
    is_straight = len(ranks) == 5 and ranks[0] - ranks[4] == 4
    is_flush = len({card % 4 for card in cards}) == 1
    kind: tuple[float, ...] = tuple(sorted(counts.values(), reverse=True))
    # These come between three of a kind and a full house, or together above all.
    if is_straight or is_flush:
        kind = (5,) if is_straight and is_flush else (3, 1.7 if is_flush else 1.5)
    return kind, ranks


def names_of(hand: Sequence[int]) -> set[str]:
    """Such as AsKs, AKs and AK."""
    low, high = (DECK[card] for card in hand)
    ranks = high[0] + low[0]
    return {"all", high + low, low + high, ranks, ranks + "os"[high[1] == low[1]]}


class River:
    """Player 0 acts first. A player's sequences go by decision, hand and action."""

    def __init__(
        self,
        board: str,
        ranges: Sequence[Sequence[str]],
        pot: float,
        stack: float,
        bets: Sequence[float],
    ) -> None:
        shown = [DECK.index(card) for card in re.findall("..", board) if card in DECK]
        if len(set(shown)) != 5 or len(board) != 10:
            raise ValueError(
                f"The board must be five cards, as in 7s9h9cTc2d, not {board}."
            )
        if min(pot, *bets, 1) <= 0 or stack < 0:
            raise ValueError(
                "The pot and the bets must be positive, and no stack negative."
            )
        hands = list(itertools.combinations(sorted(set(range(52)) - set(shown)), 2))
        best = [
            max(map(strength, itertools.combinations([*shown, *h], 5))) for h in hands
        ]
        order = sorted(range(len(hands)), key=best.__getitem__)
        self.hands = np.array(hands)[order]  # The weakest first.
        is_new = [best[i] != best[j] for i, j in itertools.pairwise(order)]
        levels = np.cumsum([0, *is_new])
        self.ties = levels.searchsorted(levels), levels.searchsorted(levels, "right")
        holds = np.eye(52, dtype=int)[self.hands].sum(axis=1)
        self.holders = np.argsort(-holds.T, kind="stable")[:, : holds.sum(0).max()]
        self.holders_below = np.vstack([np.zeros(52, int), holds.cumsum(axis=0)])
        self.ranges = list(map(self.hands_in, ranges))

        self.pot, self.stack, self.bets = pot, stack, bets
        self.decisions: list[tuple[int, list[str], list[str], np.ndarray]] = []
        self.ends: list[tuple[list[np.ndarray], float, int | None]] = []
        self.sets: list[tuple[list[int], list[int]]] = [([], []), ([], [])]
        self.sizes = [1, 1]
        self.decide(0, [], [0.0, 0.0], [np.zeros(len(own), int) for own in self.ranges])
        in_range = np.bincount(self.ranges[1], minlength=len(hands))
        self.deals = self.met(in_range, is_showdown=False)[self.ranges[0]].sum()
        if not self.deals:
            raise ValueError("Every pair of hands shares a card: widen a range.")
        products = {
            "matvec": lambda y: self.product(0, y),
            "rmatvec": lambda x: -self.product(1, x),
        }
        self.form = SequenceForm.from_arrays(
            LinearOperator(self.sizes, dtype=float, **products), self.sets
        )

    def hands_in(self, words: Sequence[str]) -> np.ndarray:
        names = list(map(names_of, self.hands))
        for word in set(words) - set().union(*names):
            raise ValueError(
                f"No hand is {word!r} on this board: write AK, AKs or AsKs."
            )
        return np.flatnonzero([bool(own & set(words)) for own in names])

    def decide(
        self, player: int, line: list[str], paid: list[float], last: list[np.ndarray]
    ) -> None:
        """Adds a decision and all after it. `last` has the sequences that led here."""
        owed = paid[1 - player]
        moves = (
            {"fold": paid[player], "call": owed}
            if owed > paid[player]
            else {"check": owed}
        )
        sizes = [owed + share * (self.pot + 2 * owed) for share in self.bets]
        moves |= {f"to {size:g}": size for size in sizes if size < self.stack}
        moves |= {"all-in": self.stack} if owed < self.stack else {}
        hands = len(self.ranges[player])
        sequences = self.sizes[player] + np.arange(hands * len(moves)).reshape(
            hands, -1
        )
        self.sizes[player] += sequences.size
        self.sets[player][0].extend([len(moves)] * hands)
        self.sets[player][1].extend(last[player])
        self.decisions.append((player, line, list(moves), sequences))
        for (move, total), own in zip(moves.items(), sequences.T, strict=True):
            now_paid, now_last = list(paid), list(last)
            now_paid[player], now_last[player] = total, own
            if move in ("fold", "call") or (move == "check" and line):
                folder = player if move == "fold" else None
                self.ends.append((now_last, self.pot / 2 + total, folder))
            else:
                self.decide(1 - player, [*line, move], now_paid, now_last)

    def met(self, reach: np.ndarray, is_showdown: bool) -> np.ndarray:
        """By hand, the reach of the others, or of the weaker less the stronger."""
        below = np.append(0, reach.cumsum())
        by_card = np.zeros((52, 1 + self.holders.shape[1]))
        by_card[:, 1:] = reach[self.holders].cumsum(axis=1)

        def unblocked_below(end: Any) -> np.ndarray:
            blocked = (by_card[c, self.holders_below[end, c]] for c in self.hands.T)
            return below[end] - sum(blocked)

        if not is_showdown:
            return unblocked_below(-1) + reach
        weaker, no_stronger, every = map(unblocked_below, (*self.ties, -1))
        return weaker - (every - no_stronger)

    def product(self, player: int, others_plan: np.ndarray) -> np.ndarray:
        utilities = np.zeros(self.sizes[player])
        for last, stake, folder in self.ends:
            reach = np.zeros(len(self.hands))
            reach[self.ranges[1 - player]] = others_plan.ravel()[last[1 - player]]
            won = self.met(reach, is_showdown=folder is None)[self.ranges[player]]
            np.add.at(
                utilities, last[player], (-stake if folder == player else stake) * won
            )
        return utilities / self.deals


def main(_: list[str]) -> None:
    chosen = flags.FLAGS
    ranges = chosen.first_range, chosen.second_range
    river = River(
        chosen.board, ranges, chosen.pot, chosen.stack, list(map(float, chosen.bets))
    )
    solver = ExactLocalOMDSolver(river.form)
    solver.run_until(nash_conv=chosen.accuracy * chosen.pot)
    strategies = solver.strategies()
    for player, line, moves, sequences in river.decisions:
        print(
            f"\nPlayer {player} after {', '.join(line) or 'the deal'}:",
            *moves,
            sep="  ",
        )
        for (low, high), own in zip(
            river.hands[river.ranges[player]][::-1], sequences[::-1], strict=True
        ):
            print(
                DECK[high] + DECK[low], *(f"{p:.3f}" for p in strategies[player][own])
            )
    x, y = map(river.form.plan, range(2), strategies)
    value = x @ (river.form.payoffs @ y)
    print(f"Player 0 nets {value:.3f}, with a NashConv of {solver.nash_conv():.3g}")


if __name__ == "__main__":
    flags.DEFINE_string("board", "7s9h9cTc2d", "Five cards.")
    flags.DEFINE_list("first_range", ["all"], "Hands such as QQ, AKs or AsKd, or all.")
    flags.DEFINE_list("second_range", ["all"], "Those of the player who acts second.")
    flags.DEFINE_float("pot", 1000, "In chips.")
    flags.DEFINE_float("stack", 4500, "What each player has left.")
    flags.DEFINE_list(
        "bets", ["1"], "Bets and raises as shares of the pot, beside all-in."
    )
    flags.DEFINE_float(
        "accuracy", 0.001, "The NashConv to reach, as a share of the pot."
    )
    app.run(main)
