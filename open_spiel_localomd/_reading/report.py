"""Chooses and packs what the HTML report holds. The files in page/ show it."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from open_spiel_localomd._game.flat import witnesses
from open_spiel_localomd._game.inspection import playouts
from open_spiel_localomd._game.kinds import CHANCE
from open_spiel_localomd._policies import names
from open_spiel_localomd._reading.analysis import DUST, Analysis
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.jit import kernel

MOST_ACTIONS = 100_000
MOST_HISTORIES = 400_000
_LEAKS = 10
_LOCKS = 10
_NOISE = 1e-9  # Of a usual payoff. A smaller loss is taken for rounding error.


class _Pool(dict[Hashable, int]):
    """Numbers each distinct value, so that the page holds it once."""

    def __missing__(self, value: Hashable) -> int:
        self[value] = len(self)
        return self[value]


def _short(numbers: Array, digits: int = 6) -> list[float]:
    return [float(f"{n:.{digits}g}") for n in numbers.tolist()]


def _noise(found: Analysis) -> float:
    sizes = abs(found.tree.returns[:, 0])
    return _NOISE * float(np.median(sizes[sizes > 0])) if sizes.any() else 0.0


def _within(ranked: Array, sizes: Array, most: int) -> Array:
    """The first of these, as far as their sizes fit, in their own order again."""
    return np.sort(ranked[np.cumsum(sizes[ranked], dtype=np.int64) <= most])


@kernel
def _multiply_down(parents: Array, products: Array) -> None:
    for history in range(1, len(parents)):
        products[history] *= products[parents[history]]


def _sets(found: Analysis, kept: Array, words: _Pool) -> dict[str, Any]:
    sets = found.tree.infosets
    figures = found.decisions
    rows = sets.rows_of(kept)
    actions = [
        words[name or str(action)]
        for x, own in zip(kept, found.names.of_actions(kept.tolist()), strict=True)
        for action, name in zip(sets.legal_actions(x), own, strict=True)
    ]
    names = [found.names.of_set(x) for x in kept.tolist()]
    keys = [sets.name(x)[1] for x in kept.tolist()]
    return {
        "name": names,
        "key": None if keys == names else keys,
        "player": sets.records["player"][kept].tolist(),
        "first": [0, *np.cumsum(sets.records["count"][kept]).tolist()],
        "reached": figures.reached[kept].astype(int).tolist(),
        "mistakes": figures.mistakes[kept].tolist(),
        "locked": np.flatnonzero(np.isin(kept, _locked(found))).tolist(),
        "reach": _short(figures.reach[kept]),
        "regret": _short(figures.regret[kept]),
        "action": actions,
        "probability": _short(found.policy[rows]),
        "value": _short(figures.action_values[rows], 12),
    }


def _locked(found: Analysis) -> Sequence[int]:
    return found.origin.locked if found.origin else ()


def _histories(found: Analysis, kept_sets: Array, words: _Pool) -> dict[str, Any]:
    """The most reached part of the tree.

    A history's `kind` is the first letter of set, deal or end, or of cut where the page
    lacks the rest. Its `place` is then among the kept sets, the `deals` or the `ends`.
    """
    tree = found.tree
    nodes = tree.nodes
    parents, odds = found.parents, found.odds
    set_places = np.full(len(tree.infosets), -1)
    set_places[kept_sets] = range(len(kept_sets))
    places = np.zeros(len(nodes), np.int64)
    decides = nodes["player"] >= 0
    places[decides] = set_places[found.heads[nodes["set"][decides]]]

    reach = odds.copy()
    is_shown = ((places >= 0) & (nodes["count"] > 0)).astype(float)
    for products in reach, is_shown:
        _multiply_down(parents, products)
    inner = np.flatnonzero(is_shown)
    ranked = inner[np.argsort(-reach[inner], kind="stable")]  # Parents come first.
    is_open = np.zeros(len(nodes), bool)
    is_open[_within(ranked, nodes["count"], MOST_HISTORIES)] = True
    kept = np.union1d([0], np.flatnonzero(is_open[parents]))

    deals, ends = _Pool(), _Pool()
    chances = np.flatnonzero(is_open & (nodes["player"] == CHANCE))
    chances = chances[np.argsort(nodes["children"][chances])].tolist()
    positions = witnesses.positions(found.game, tree, chances)
    for history, (state, _) in zip(chances, positions, strict=True):
        outcomes = playouts.possible_actions(found.game, state)
        named = zip(names.of_actions(state, outcomes), outcomes, strict=True)
        children = nodes["children"][history] + np.arange(len(outcomes))
        deal = (
            tuple(words[n or str(a)] for n, a in named),
            tuple(odds[children].tolist()),
        )
        places[history] = deals[deal]
    is_leaf = nodes["count"][kept] == 0
    leaves = kept[is_leaf]
    paid = zip(
        found.names.of_leaves(leaves.tolist()),
        tree.returns[leaves].tolist(),
        strict=True,
    )
    places[leaves] = [ends[name, *returns] for name, returns in paid]
    is_cut = np.zeros(len(kept), bool) if found.is_cut is None else found.is_cut[kept]
    cases = [is_leaf & ~is_cut, ~is_open[kept], decides[kept]]
    return {
        "kind": "".join(np.select(cases, ["e", "c", "s"], "d")),
        "place": places[kept].tolist(),
        "child": (kept.searchsorted(nodes["children"][kept]) * is_open[kept]).tolist(),
        "deals": list(deals),
        "ends": list(ends),
    }


def page(found: Analysis) -> str:
    import jinja2  # Here, to keep it out of start-up.

    sets = found.tree.infosets
    figures = found.decisions
    heads = np.unique(found.heads)
    noise = _noise(found)
    losses = (figures.reached * figures.reach * figures.regret)[heads]
    worst = np.argsort(-losses, kind="stable")[:_LEAKS]
    leaks = heads[worst[losses[worst] > noise]]
    rank = figures.reach[heads] + np.isin(heads, leaks)
    ranked = heads[np.argsort(-rank, kind="stable")]
    kept = _within(ranked, sets.records["count"], MOST_ACTIONS)
    leaks = leaks[np.isin(leaks, kept)]

    words = _Pool()
    players = list(map(found.names.of_player, range(sets.players)))
    data = {
        "players": players,
        "noise": noise,
        "dust": DUST,
        "sets": _sets(found, kept, words),
        "tree": _histories(found, kept, words),
        "words": list(words),
    }
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "page"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment.get_template("report.html").render(
        title=found.names.of_game(),
        parameters=found.game.get_parameters(),
        origin=found.origin,
        locks=[found.names.of_set(x) for x in _locked(found)[:_LOCKS]],
        found=found,
        histories=len(found.tree.nodes),
        sets=len(heads),
        forgets=sets.forgets and found.is_cut is None,
        leaks=kept.searchsorted(leaks).tolist(),
        data=data,
    )
