"""NashConv on two-round limit hold'em with two hole cards and a flop of three.

Given a flop, best responses are exact: each player's reach is a vector over the hands.
The flops are a sample. A hand's worth on a flop depends mostly on its rank among all
hands there, and each hand's ranks over *all* flops are cheap to count. So only what
the rank leaves unexplained is sampled. The policy's own values, which truly sum to 0,
are estimated alike and subtracted, and most of the remaining luck goes with them. The
play before the flop is chosen on the sample that scores it, which errs on the high
side.
"""

import functools
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np
import pyspiel

from open_spiel_localomd._runtime.arrays import Array

Ask = Callable[[Array, Array, Array], Array]  # As `batch_probabilities`.
_BANDS = 24  # Of ranks, narrower towards the best hands.


class _Node(NamedTuple):
    player: int  # Or chance, before the flop; or terminal.
    children: dict[int, Any]
    tensor: Any = None  # Without any card.
    stake: float = 0.0  # What player 0 wins at a fold; at a showdown, its size counts.
    showdown: bool = False


def _betting(state: pyspiel.State, deals: list[int], cards: int) -> _Node:
    """`deals` are the cards still to come, under which no showdown is a tie."""
    if state.is_terminal():
        return _Node(-4, {}, None, state.returns()[0], state.history()[-1] != 0)
    if state.is_chance_node():
        while state.is_chance_node():
            state, deals = state.child(deals[0]), deals[1:]
        return _Node(-1, {0: _betting(state, deals, cards)})
    tensor = np.array(state.information_state_tensor(), np.float32)
    tensor[2 : 2 + 2 * cards] = 0
    children = {
        a: _betting(state.child(a), deals, cards) for a in state.legal_actions()
    }
    return _Node(state.current_player(), children, tensor)


@numba.njit(cache=True)
def _strengths(hands: Array, flop: Array, suits: int) -> Array:
    """A number for each hand that is greater for a better one."""
    result, copies = np.empty(len(hands), np.int64), np.empty(13, np.int64)
    for h in range(len(hands)):
        copies[:] = 0
        suit_bits = rank_bits = 0
        for card in (hands[h, 0], hands[h, 1], flop[0], flop[1], flop[2]):
            copies[card // suits] += 1
            suit_bits |= 1 << card % suits
            rank_bits |= 1 << card // suits
        kickers = pairs = 0
        for count in range(4, 0, -1):
            for rank in range(12, -1, -1):
                if copies[rank] == count:
                    kickers, pairs = (
                        13 * kickers + rank,
                        pairs + count * (count - 1) // 2,
                    )
        wheel, flush = rank_bits == 0b1000000001111, suit_bits & (suit_bits - 1) == 0
        straight = wheel or rank_bits == 31 * (rank_bits & -rank_bits)
        kind = (0, 1, 2, 3, 6, 0, 7)[pairs]  # By the pairs of cards of one rank.
        kind = 8 if straight and flush else 5 if flush else 4 if straight else kind
        result[h] = kind * 13**5 + (0 if wheel else kickers)
    return result


@numba.njit(cache=True)
def _mass_below(hands: Array, strengths: Array, order: Array, reach: Array) -> Array:
    """For each hand, the reach of those before it in `order` that share no card."""
    below, by_card, total, added = np.empty(len(hands)), np.zeros(52), 0.0, 0
    for h in order:
        while strengths[order[added]] != strengths[h]:
            other, added = order[added], added + 1
            total += reach[other]
            by_card[hands[other, 0]] += reach[other]
            by_card[hands[other, 1]] += reach[other]
        below[h] = total - by_card[hands[h, 0]] - by_card[hands[h, 1]]
    return below


def _bands(strengths: Array) -> Array:
    ordered = np.sort(strengths)
    places = np.searchsorted(ordered, strengths) + np.searchsorted(
        ordered, strengths, "right"
    )
    return (_BANDS * (1 - np.sqrt(1 - places / (2 * len(strengths) + 1)))).astype(int)


class _Deck:
    def __init__(self, suits: int, ranks: int) -> None:
        self.suits, self.cards = suits, suits * ranks
        self.hands = np.array([*itertools.combinations(range(self.cards), 2)])
        self.flops = np.array([*itertools.combinations(range(self.cards), 3)])
        low, high = self.hands.T
        named = (high // suits * ranks + low // suits) * 2 + (
            low % suits == high % suits
        )
        self.kinds = np.unique(named, return_inverse=True)[1]  # Such as "AK suited".
        # Flops that differ only in the names of the suits give the kinds equal bands.
        suited = self.flops[:, [0, 0, 1]] % suits == self.flops[:, [1, 2, 2]] % suits
        self.shapes = (self.flops // suits) @ [8 * 169, 8 * 13, 8] + suited @ [1, 2, 4]
        # A policy errs most on rare textures: one suit, pairs, or ranks close together.
        gaps = np.diff(self.flops // suits)
        spans = np.where(gaps.all(axis=1), np.minimum(gaps.sum(axis=1), 5), 0)
        self.textures = 8 * suited.sum(axis=1) + spans
        _, firsts, counts = np.unique(
            self.shapes, return_index=True, return_counts=True
        )
        self.band_odds = np.zeros((self.kinds.max() + 1, _BANDS))
        for flop, count in zip(self.flops[firsts], counts, strict=True):
            rows = self.rows(flop)
            bands = _bands(_strengths(self.hands[rows], flop, suits))
            np.add.at(self.band_odds, (self.kinds[rows], bands), count)
        self.band_odds /= self.band_odds.sum(axis=1, keepdims=True)

    def rows(self, flop: Array) -> Array:
        return np.flatnonzero(~np.isin(self.hands, flop).any(axis=1))


class _Round:
    """One betting round on one board, which is empty before the flop."""

    def __init__(self, deck: _Deck, ask: Ask, flop: Array) -> None:
        self._deck, self._ask, self._flop = deck, ask, flop
        self.rows = deck.rows(flop)
        self._hands, free = deck.hands[self.rows], deck.cards - len(flop) - 2
        self._rivals = free * (free - 1) / 2
        if len(flop):
            self.strengths = _strengths(self._hands, flop, deck.suits)
            self._order = np.argsort(self.strengths)

    def _policy(self, node: _Node) -> Array:
        count = len(self._hands)
        tensors = np.tile(node.tensor, (count, 1))
        np.put_along_axis(tensors, 2 + self._hands, 1, axis=1)
        tensors[:, 2 + self._deck.cards + self._flop] = 1
        legal = np.tile([a in node.children for a in range(3)], (count, 1))
        return self._ask(tensors, legal, np.full(count, node.player))

    def _payoff(self, node: _Node, player: int, rival: Array) -> Array:
        if node.showdown:
            facts = self._hands, self.strengths
            orders = self._order, self._order[::-1].copy()
            wins, losses = (_mass_below(*facts, order, rival) for order in orders)
            return abs(node.stake) * (wins - losses) / self._rivals
        by_card = np.bincount(self._hands.ravel(), rival.repeat(2))
        mass = rival.sum() - by_card[self._hands].sum(axis=1) + rival
        return node.stake * (1 - 2 * player) * mass / self._rivals

    def best(
        self, node: _Node, reach: Array, at_deal: Any = None, groups: Any = None
    ) -> Array:
        """For each hand, each player's value by a best response, then by the policy.

        In a best response, the hands in a group act alike.
        """
        if node.player == -1:
            return at_deal(node.children[0], reach)
        if not node.children:
            return np.array([self._payoff(node, p, reach[1 - p]) for p in (0, 1)] * 2)
        policy, found = self._policy(node), []
        for action, child in node.children.items():
            onward = reach.copy()
            onward[node.player] *= policy[:, action]
            found.append(self.best(child, onward, at_deal, groups))
        values, own = np.sum(found, axis=0), np.array(found)[:, node.player]
        judged = (
            own
            if groups is None
            else np.array([np.bincount(groups, v)[groups] for v in own])
        )
        values[node.player] = np.take_along_axis(own, judged.argmax(axis=0)[None], 0)[0]
        followed = np.array(found)[:, 2 + node.player]
        values[2 + node.player] = (policy[:, [*node.children]].T * followed).sum(axis=0)
        return values


_deck = functools.cache(_Deck)


def nash_conv(
    game: pyspiel.Game, ask: Ask, flops: int | None = 100, seed: int = 0
) -> float:
    """In chips. With `flops=None` every flop is solved, and the result is exact."""
    parameters = game.get_parameters()
    deck = _deck(parameters["numSuits"], parameters["numRanks"])
    top, suits = deck.cards - 1, deck.suits
    deals = [
        top,
        top - 1,
        0,
        suits + 1,
        1,
        suits,
        2 * suits,
    ]
    root = _betting(game.new_initial_state(), deals, deck.cards).children[0]
    before, everyone = (
        _Round(deck, ask, np.zeros(0, int)),
        np.ones((2, len(deck.hands))),
    )
    lines: list[tuple[_Node, Array]] = []

    def note(node: _Node, reach: Array) -> Array:
        lines.append((node, reach))
        return np.zeros((4, len(deck.hands)))

    before.best(root, everyone, note)
    sample = deck.flops
    if flops is not None:  # Spread evenly over the textures, and then the shapes.
        rng = np.random.default_rng(seed)
        ordered = sample[
            np.lexsort((rng.random(len(sample)), deck.shapes, deck.textures))
        ]
        sample = ordered[
            ((np.arange(flops) + rng.random()) * len(sample) / flops).astype(int)
        ]
    groups = np.arange(len(deck.hands)) if flops is None else deck.kinds
    sums = np.zeros((groups.max() + 1, _BANDS, len(lines), 4))
    counts = np.zeros((*sums.shape[:2], 1, 1))
    for flop in sample:
        board = _Round(deck, ask, flop)
        found = np.array(
            [board.best(node, reach[:, board.rows]) for node, reach in lines]
        )
        cells = groups[board.rows], _bands(board.strengths)
        np.add.at(sums, cells, found.transpose(2, 0, 1))
        np.add.at(counts, cells, 1)

    worth = sums.sum(axis=1) / counts.sum(axis=1)
    if flops is not None:
        by_band = sums.sum(axis=0) / np.maximum(counts.sum(axis=0), 1)
        sampled_odds = counts[..., 0, 0] / counts.sum(axis=1)[..., 0]
        worth += np.tensordot(deck.band_odds - sampled_odds, by_band, 1)
    each = iter(worth[groups].transpose(1, 2, 0))
    values = before.best(root, everyone, lambda *_: next(each), groups).mean(axis=1)
    return float(values @ [1, 1, -1, -1])
