"""Walks a game depth first into flat arrays, in compiled code."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from open_spiel_localomd._game.drivers import packets
from open_spiel_localomd._game.drivers.base import Driver, read
from open_spiel_localomd._game.drivers.packets import Handle
from open_spiel_localomd._game.flat import index
from open_spiel_localomd._game.flat.infosets import InfoSets
from open_spiel_localomd._game.kinds import CHANCE, TERMINAL
from open_spiel_localomd._runtime import memory
from open_spiel_localomd._runtime import progress as bars
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.callbacks import python_api, release_gil, retake_gil
from open_spiel_localomd._runtime.jit import Parked, Record, Ref, inline

NODE = np.dtype(
    [
        ("children", "u4"),  # The first child.
        ("count", "u4"),  # How many children: 0 at a leaf.
        ("first", "u4"),  # Its set's first row, or its first entry of `chance`.
        ("set", "u4"),
        ("parent", "u4"),  # Its set's parent row.
        ("player", "i4"),  # CHANCE or TERMINAL if no player moves.
    ]
)
# A history that is yet to be entered, by `action` from the state in slot `source`.
_WAITING = np.dtype(
    [(n, "i8") for n in ("node", "depth", "source", "target", "action", "mover", "row")]
)
_COUNTS = ("nodes", "chance", "waiting", "deepest", "repeated", "impossible", "packet")
_PROGRESS = np.dtype([(name, "i8") for name in _COUNTS])

_DONE, _PAUSED, _FULL, _REFUSED = range(4)
_STRIDE = 20_000  # Histories between two chances for Ctrl-C and the progress bar.
_LABELLED = 4096  # Only a game file repeats outcomes, and a longer search is slow.
_BAR_DELAY = 1.0  # Seconds.


class _Arrays(NamedTuple):
    handle: Handle
    api: Array
    sets: index.Index
    nodes: Array
    chance: Array
    returns: Array
    waiting: Array  # A stack.
    parents: Array  # [depth, player]: its last row on the way to the current history.
    progress: Array
    prune: int  # Whether outcomes of probability 0 are left out.


@inline
def _has_child(arrays: _Arrays, packet: int, a: int) -> bool:
    """Whether the action at this position is to be walked."""
    if packets.player_of(packet) != CHANCE or packets.numbers_of(packet)[a] > 0:
        return True
    arrays.progress[0].impossible = 1
    return not arrays.prune


@inline
def _has_room(arrays: _Arrays, packet: int, depth: int) -> bool:
    progress = arrays.progress[0]
    count = len(packets.actions_of(packet))
    return (
        progress.nodes + count <= len(arrays.nodes)
        and progress.waiting + count <= len(arrays.waiting)
        and progress.chance + count <= len(arrays.chance)
        and depth < len(arrays.parents)
        and index.has_room(arrays.sets, 1, count, len(packets.key_of(packet)))
    )


@inline
def _enter(arrays: _Arrays, entry: Record, packet: int) -> bool:
    """Records a history, and puts its children in its place on the stack."""
    progress = arrays.progress[0]
    node = arrays.nodes[entry.node]
    player = packets.player_of(packet)
    actions = packets.actions_of(packet)
    depth = entry.depth
    slot = entry.target
    count = len(actions)
    parents = arrays.parents[depth]
    for p in range(len(parents)):
        inherited = arrays.parents[depth - 1, p] if depth else p
        parents[p] = entry.row if p == entry.mover else inherited

    node.player = player
    numbers = packets.numbers_of(packet)
    if player == TERMINAL:
        for p in range(len(numbers)):
            arrays.returns[entry.node, p] = numbers[p]
        progress.deepest = max(progress.deepest, depth)
    elif player == CHANCE:
        node.first = progress.chance
        progress.repeated |= count <= _LABELLED and index.repeats(actions)
        count = 0
        for a in range(len(actions)):
            if _has_child(arrays, packet, a):
                arrays.chance[progress.chance + count] = numbers[a]
                count += 1
        if not count:
            return False
        progress.chance += count
    else:
        key = packets.key_of(packet)
        parent = parents[player]
        x = index.find(arrays.sets, player, key, actions, parent)
        if x == index.CLASH or (x == index.ABSENT and index.repeats(actions)):
            return False
        if x == index.ABSENT:
            x = index.add(arrays.sets, player, key, actions, parent)
        node.set = x
        node.first = arrays.sets.sets[x].first
        node.parent = parent

    node.children = progress.nodes if count else 0
    node.count = count
    progress.waiting += count - 1
    a = 0
    for listed in range(len(actions)):
        if not _has_child(arrays, packet, listed):
            continue
        child = arrays.waiting[progress.waiting - 1 - a]
        child.node = progress.nodes + a
        child.depth = depth + 1
        child.action = actions[listed]
        # The last child takes over its parent's state, which saves a clone.
        child.source = slot
        child.target = slot + (a < count - 1)
        child.mover = player
        child.row = node.first + a
        a += 1
    progress.nodes += count
    return True


@inline
def _stride(arrays: _Arrays) -> int:
    progress = arrays.progress[0]
    for _ in range(_STRIDE):
        if not progress.waiting:
            return _DONE
        entry = arrays.waiting[progress.waiting - 1]
        source = entry.source
        target = entry.target
        view = packets.INFORMATION
        packet = progress.packet = progress.packet or packets.move(
            arrays.handle, 0, source, target, entry.action, view, 0, 0
        )
        if not (packet and packets.is_sound(packet, arrays.returns.shape[1])):
            return _REFUSED
        if not _has_room(arrays, packet, entry.depth):
            return _FULL
        if not _enter(arrays, entry, packet):
            return _REFUSED
        progress.packet = 0
    return _PAUSED


def _advance(ref: Ref) -> int:
    arrays = ref[0]
    released = release_gil(arrays.api) if arrays.handle.frees_gil else 0
    status = _stride(arrays)
    if released:
        retake_gil(arrays.api, released)
    return status


class Walk:
    """Once `run` has succeeded, the arrays are those of a `Tree`."""

    def __init__(self, driver: Driver, prune: bool) -> None:
        players = driver.game.num_players()
        self._driver = driver
        self._prune = prune
        self.infosets = InfoSets(players, index.BY_PARENT)
        self.nodes = np.zeros(1, NODE)
        self.returns = np.zeros((1, players))
        self.chance = np.zeros(0)
        self.parents = np.zeros((0, players), np.int64)
        root = (0, 0, packets.NEW_GAME, 0, packets.NO_ACTION, CHANCE, 0)
        self.waiting = np.array([root], _WAITING)
        self._progress = np.zeros(1, _PROGRESS)
        self._progress["nodes"] = self._progress["waiting"] = 1

    def count(self, name: str) -> int:
        """One of `_COUNTS`."""
        return self._progress[name].item()

    def _arrays(self) -> _Arrays:
        own = self.nodes, self.chance, self.returns, self.waiting, self.parents
        shared = self._driver.handle, python_api(), self.infosets.index
        return _Arrays(*shared, *own, self._progress, int(self._prune))

    def run(self, check: Callable[["Walk"], None], expected: float) -> None:
        """Walks the game. `check` is called now and then, and may raise to stop it."""
        parked = Parked(self._arrays())
        advance = parked.bind(_advance)
        counted = 0
        shown = expected >= 5 * _STRIDE and bars.on_terminal()
        style = {"desc": "Walking the tree", "unit": " histories", "delay": _BAR_DELAY}
        with bars.bar(shown, str, total=round(expected), leave=False, **style) as show:
            for status in iter(advance, _DONE):
                if status == _REFUSED:
                    self._driver.refuse(self.count("packet"))
                check(self)
                if status == _FULL:
                    parked.release()
                    self._grow()
                    parked.hold(self._arrays())
                show(min(self.count("nodes"), round(expected)) - counted)
                counted = min(self.count("nodes"), round(expected))
        parked.release()
        for name, count in ("nodes", "nodes"), ("returns", "nodes"), ("chance",) * 2:
            memory.resize(self, name, self.count(count))

    def _grow(self) -> None:
        _, actions, key = read(self.count("packet"))
        need = {n: self.count(n) + len(actions) for n in ("nodes", "chance", "waiting")}
        depth = int(self.waiting["depth"][self.count("waiting") - 1])
        growth = memory.Growth()
        growth.need(self, {**need, "returns": need["nodes"], "parents": depth + 1})
        self.infosets.plan_growth(growth, 1, len(actions), len(key))
        growth.apply()
        self.infosets.rehash(1)
