"""Brings a table's checkpoint from any earlier release to the present form.

Each keeps its policies and its counts, and then trains on by today's method.
"""

from typing import Any

import numpy as np

from open_spiel_localomd._game import kinds
from open_spiel_localomd._game.flat import index, stored_sets, treeplex
from open_spiel_localomd._game.flat.infosets import InfoSets
from open_spiel_localomd._game.flat.tree import Allowance, tree_of
from open_spiel_localomd._game.inspection import traits
from open_spiel_localomd._legacy import old_games
from open_spiel_localomd._runtime import checks
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._storage.checkpoint import STORED, Checkpoint
from open_spiel_localomd._tabular import units
from open_spiel_localomd._tabular.runs import composition

_IN_COLUMNS = {"object": "in columns"}
_FROM_GRADIENT: dict[str, Any] = {
    "entropy": np.exp,
    "tsallis": lambda y: y**-2,
    "euclidean": abs,
}
_ONLINE = {
    ("baseline", "history"): "infoset",
    ("sampling", "balanced"): "uniform",
    ("rate", "optimal"): "adaptive",
}


def _sets(stored: Checkpoint, prefix: str = "") -> InfoSets:
    return stored_sets.read_sets(stored, stored.game.num_players(), prefix)


def _put_sets(stored: Checkpoint, sets: InfoSets, prefix: str = "") -> None:
    for name, array, dtype in stored_sets.set_members(sets, prefix):
        stored.changed[name] = array.astype(dtype)


def _put_policy(stored: Checkpoint, name: str, rows: Array) -> None:
    stored.header["settings"][name] = STORED
    _put_sets(stored, _sets(stored), f"{name}/")
    stored.changed[f"{name}/action/prob"] = rows


def _drop(stored: Checkpoint, *prefixes: str) -> None:
    stored.anew += prefixes
    stored.changed |= {n: None for n in stored.names() if n.startswith(prefixes)}


def _reweigh(stored: Checkpoint, power: float) -> None:
    """The average stays, with the total weight that today's rounds would have."""
    total = stored.unchecked("action/weight")[0]
    rounds = stored.count("rounds_begun")
    factor = rounds ** (power + 1) / (power + 1) / total if total else 1.0
    for name in stored.names() & {"action/weight", "set/settled", "regret"}:
        array = stored.unchecked(name)
        stored.changed[name] = scaled = factor * array
        if name == "regret":
            scaled[-1] = array[-1]  # It counts the rounds.


def _moved_rows(stored: Checkpoint) -> Array:
    """Those of the sets that have been updated."""
    return _sets(stored).spread(stored.unchecked("set/visits") > 0, False)


def _from_version_1(stored: Checkpoint) -> None:
    """On the tree, a user's policy was kept only in the columns that it filled."""
    settings = stored.header["settings"]
    read = stored.unchecked
    stored.anew += ("gauge",)
    for name in stored.names():
        if name.endswith("sets/keys"):
            stored.changed[name[:-1] + "ing"] = np.array([index.BY_PARENT])
    if stored.header["solver"] == "localomd":
        settings["edition"] = 1
    if settings.get("sampling") == _IN_COLUMNS:
        name = "action/given" if settings.get("refresh") else "action/sampler"
        _put_policy(stored, "sampling", read(name))
    if settings.get("initial_policy") == _IN_COLUMNS:
        rows, moved = read("action/prob").copy(), _moved_rows(stored)
        rows[moved] = _FROM_GRADIENT[settings["regularizer"]](
            read("action/origin")[moved]
        )
        _put_policy(stored, "initial_policy", rows)


def _current_rates(stored: Checkpoint) -> Array:
    """Each set's, under edition 1."""
    settings = stored.header["settings"]
    if "set/rate" in stored.names():
        return stored.unchecked("set/rate")
    if "set/chosen" in stored.names():
        return np.maximum(stored.unchecked("set/chosen"), 1e-100)
    sums = stored.unchecked(
        "set/visits" if settings["rate"] == "count" else "set/energy"
    )
    floor = 0.1 if settings["rate"] == "variance" else 1.0
    return settings["learning_rate"] / np.sqrt(floor + sums)


def _from_edition_1(stored: Checkpoint) -> None:
    """Its losses were centred on the declared bounds, and its step was not damped."""
    settings = stored.header["settings"]
    game = stored.game
    read = stored.unchecked
    if settings["optimistic"] and settings["regularizer"] == "entropy":
        sets, moved = _sets(stored), _moved_rows(stored)
        scores = read("action/dual")
        if "action/origin" in stored.names():
            scores = scores - read("action/origin")
            stored.changed["action/start"] = moved * np.exp(read("action/origin"))
        scores = moved * scores / sets.spread(_current_rates(stored)).clip(1e-100)
        stored.changed["action/score"] = np.nan_to_num(scores).clip(-1e28, 1e28)
    if settings["baseline"] is not None:
        if settings["rate"] == "variance":  # Its floor was 0.099 higher.
            is_visited = read("set/visits") > 0
            stored.changed["set/energy"] = read("set/energy") + 0.099 * is_visited
        span = kinds.utility_range(game)
        low = game.max_utility() - span
        zero = low + span / 2
        if kinds.declares_two_player_constant_sum(game):
            zero = np.clip((game.utility_sum() or 0.0) / 2, low, low + span)
        scale = zero, 1 / span, low, low + span, units.WATCHED, 1.0
        stored.changed["gauge"] = np.tile(scale, (game.num_players(), 1))
    _reweigh(stored, composition.weight_power(settings))


def _move_online(stored: Checkpoint) -> None:
    """For a run on one draw of a game, whose own randomness had not been noticed."""
    header = stored.header
    settings = header["settings"]
    sets = _sets(stored)
    settings |= {"engine": "online", "track_regret": False}
    if header["solver"] not in ("localomd", "ixomd"):  # It has no online form.
        header["solver"] = "localomd"
        settings |= {"learning_rate": None, "weighted_average": True}
    elif header["solver"] == "localomd":
        settings |= {"stratified": False, "budget": None}
    settings |= {n: new for (n, old), new in _ONLINE.items() if settings.get(n) == old}
    if settings.get("initial_policy") == "balanced":
        _put_policy(stored, "initial_policy", treeplex.balanced(sets))
    if "action/sampler" not in stored.names():
        stored.changed["action/sampler"] = sets.uniform()
    stored.anew += ("set/", "action/")
    _drop(stored, "gauge", "history/")
    _reweigh(stored, composition.weight_power(settings))


def _without_impossible_outcomes(stored: Checkpoint, new: InfoSets) -> None:
    """No episode ever reached what is dropped. The histories' values start anew."""
    old = _sets(stored)
    parents = old.records["parent"].tolist()
    known = {(*old.name(x), parents[x]): x for x in range(len(old))}
    rows = list(range(new.players))
    kept = []
    for x, parent in enumerate(new.records["parent"].tolist()):
        kept.append(known[*new.name(x), rows[parent]])
        rows += range(old.span(kept[-1]).start, old.span(kept[-1]).stop)
    places = {
        "set": kept,
        "action": rows,
        "regret": [*rows, *range(-new.players - 1, 0)],
    }
    for name in stored.names():
        folder = name.partition("/")[0]
        if folder in places:
            stored.changed[name] = stored.unchecked(name)[places[folder]]
    _put_sets(stored, new)
    _drop(stored, "history/")


def _mend_keys(stored: Checkpoint, mend: old_games.Spelling) -> None:
    for name in stored.names():
        if name.endswith("sets/keys"):
            prefix = name.removesuffix("sets/keys")
            sets = _sets(stored, prefix)
            keys = [mend(sets.name(x)[1]).encode() for x in range(len(sets))]
            stored.changed[name] = np.frombuffer(b"".join(keys), np.uint8)
            ends = np.cumsum([len(key) for key in keys], dtype=np.int64)
            stored.changed[f"{prefix}sets/key_end"] = ends


@np.errstate(all="ignore")  # The checks of the arrays follow.
def upgrade(stored: Checkpoint) -> None:
    header = stored.header
    settings = header["settings"]
    if header["version"] == 1:
        _from_version_1(stored)
    if settings.pop("edition", None) == 1:
        _from_edition_1(stored)
    if mend := old_games.respelling(header["game"], stored.game):
        _mend_keys(stored, mend)
    histories = header["game"]["histories"]
    is_on_tree = settings.get("engine") == "tree"
    if traits.of(stored.game).has_own_randomness:
        has_grown = "history/player" in stored.names()
        if is_on_tree:
            _move_online(stored)
        elif has_grown and stored.length("history/player") > 1:
            _drop(stored, "history/")
        else:
            return
        checks.warn(
            f"{stored.path} was trained on one draw of a game that draws its own "
            "random numbers, so its policy may be poor. It goes on rightly from here, "
            "but a new run will be better sooner."
        )
    elif is_on_tree and histories and not header["game"].get("pruned"):
        tree = tree_of(stored.game, Allowance(4 * histories))
        if tree.has_impossible:
            _without_impossible_outcomes(stored, tree.infosets)
