"""The part of a game's tree that the online engine has played most often.

Within it an episode needs no call to the game, and has the tree engine's baseline
and stratified draws. It starts as the root alone. A *bud* is a history that is in it
but whose children are not. A bud opens once it has been reached often enough.
"""

from typing import NamedTuple

import numpy as np

from open_spiel_localomd._game.drivers import packets
from open_spiel_localomd._game.flat import witnesses
from open_spiel_localomd._game.flat.infosets import InfoSets
from open_spiel_localomd._game.kinds import CHANCE, TERMINAL
from open_spiel_localomd._runtime import memory
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.jit import Record, inline, routine
from open_spiel_localomd._tabular.draws import uniform

BUD = -9  # As a node's player.
NODE = np.dtype(
    [
        ("children", "u4"),  # The first child.
        ("count", "u4"),  # How many children: 0 at a leaf or a bud.
        # Its set's first row; where its chance probabilities or its returns start in
        # `numbers`; or, at a bud, how often it has been reached.
        ("first", "u4"),
        ("set", "u4"),
        ("action", "i4"),  # The id of the action that leads to it.
        ("player", "i4"),
    ]
)
_USED = np.dtype([("nodes", "i8"), ("numbers", "i8"), ("limit", "i8")])
_VISITS_PER_CHILD = 8  # So the tree holds at most one history for every 8 episodes.
_MOST_CHILDREN = 4096  # A pass over more would cost more than the rest of an episode.
_REMEMBERED = 8  # A bud's value is a mean over about so many visits.


class Grown(NamedTuple):
    nodes: Array
    numbers: Array
    values: Array  # [channel, node], as in `Work`.
    phases: Array  # [learner, node], as in `draws.Stratified`; or with no rows.
    used: Array  # One record. `limit` is the most nodes that there may be.
    opposed: int  # Whether there are two players, whose values are opposite.


@inline
def is_ripe(grown: Grown, bud: int, actions: Array) -> bool:
    """Whether this visit opens a bud."""
    used = grown.used[0]
    room = min(used.limit - used.nodes, _MOST_CHILDREN)
    due = 2 + _VISITS_PER_CHILD * len(actions)
    if len(actions) > room or grown.nodes[bud].first + 1 < due:
        return False
    for action in actions:  # noqa: SIM110
        if not 0 <= action <= memory.MOST_ENTRIES:
            return False
    return True


@inline
def visit(grown: Grown, bud: int) -> float:
    """Counts a visit, and returns its weight in the bud's running value."""
    node = grown.nodes[bud]
    node.first = min(node.first + 1, memory.MOST_ENTRIES)
    return 1.0 / (min(node.first, _REMEMBERED) + 1)


@routine
def open_bud(
    grown: Grown, bud: int, packet: int, x: int, first: int, random: Record
) -> None:
    """Gives a bud its children, unless others have taken the room since it ripened.

    At a decision, `x` and `first` are its set and the set's first row.
    """
    node = grown.nodes[bud]
    used = grown.used[0]
    actions = packets.actions_of(packet)
    if node.player != BUD or used.nodes + len(actions) > used.limit:
        return
    node.player = packets.player_of(packet)
    node.count = len(actions)
    node.children = used.nodes if len(actions) else 0
    if node.player >= 0:
        node.set = x
        node.first = first
    else:
        node.first = used.numbers
        for number in packets.numbers_of(packet):
            grown.numbers[used.numbers] = number
            used.numbers += 1
    for action in actions:
        grown.nodes[used.nodes].player = BUD
        grown.nodes[used.nodes].action = action
        for channel in range(len(grown.values)):
            grown.values[channel, used.nodes] = grown.values[channel, bud]
        for learner in range(len(grown.phases)):
            grown.phases[learner, used.nodes] = int(uniform(random) * 2.0**32)
        used.nodes += 1


class GrownTree:
    """The arrays of a `Grown`. With no channel of values, it never grows."""

    def __init__(self, channels: int, learners: int, opposed: bool, seed: int) -> None:
        self.opposed = int(opposed and channels == 2)
        self.nodes = np.zeros(2, NODE)
        self.numbers = np.zeros(0)
        self.nodes["player"][0] = BUD
        # By column, so that two learners' threads write to different cache lines.
        self.values = np.zeros((2, channels), np.float32, order="F")
        self.phases = np.zeros((2, learners), np.uint32, order="F")
        self.phases[0] = np.random.default_rng([seed, 1]).integers(2**32, size=learners)
        self.used = np.array([(1, 0, 0)], _USED)

    def __len__(self) -> int:
        return self.used["nodes"].item()

    def returns(self) -> Array:
        """[leaf, player], where each player has a channel."""
        nodes = self.nodes[: len(self)]
        firsts = nodes["first"][nodes["player"] == TERMINAL]
        return self.numbers[firsts[:, None] + np.arange(self.values.shape[1])]

    def cut_down(self) -> None:
        """Leaves only the root, as a bud."""
        self.nodes[:] = 0
        self.values[:] = 0.0
        self.nodes["player"][0] = BUD
        self.used["nodes"] = 1
        self.used["numbers"] = 0

    @property
    def grown(self) -> Grown:
        arrays = self.nodes, self.numbers, self.values.T, self.phases.T, self.used
        return Grown(*arrays, self.opposed)

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self.grown[:4])

    def set_limit(self, max_nodes: int, room: int, players: int) -> None:
        """Lets it grow to `max_nodes` histories, or to at most about `room` bytes."""
        each = NODE.itemsize + 4 * (self.values.shape[1] + self.phases.shape[1])
        most = min(max_nodes, room // (each + 8 * players), memory.MOST_ENTRIES // 2)
        self.used["limit"] = most if self.values.size else 0

    def plan_growth(self, growth: memory.Growth, nodes: int, numbers: int) -> None:
        need = dict.fromkeys(("nodes", "values", "phases"), len(self) + nodes)
        growth.need(self, {**need, "numbers": self.used["numbers"].item() + numbers})

    def arrays(self) -> dict[str, Array]:
        """Views of all that is in use, by the names in checkpoints."""
        if not self.values.size:
            return {}
        nodes, numbers, _ = self.used.item()
        return {
            **{name: self.nodes[name][:nodes] for name in NODE.names or ()},
            "numbers": self.numbers[:numbers],
            "value": self.values[:nodes],
            "phase": self.phases[:nodes],
        }

    def reset(self, nodes: int, numbers: int) -> None:
        """Makes room for a stored tree, which is then written into `arrays`."""
        for name in ("nodes", "values", "phases"):
            memory.resize(self, name, nodes + 1)
        memory.resize(self, "numbers", numbers)
        self.used["nodes"] = nodes
        self.used["numbers"] = numbers

    def is_sound(self, infosets: InfoSets) -> bool:
        """Whether compiled code can trust every index in a stored tree."""
        size, numbers, _ = self.used.item()
        nodes = self.nodes[:size]
        player = nodes["player"]
        count = nodes["count"].astype(np.int64)
        inner = witnesses.inner(nodes)
        decisions = nodes[player >= 0]
        children = nodes["children"][inner]
        if size < 1 or (decisions["set"] >= len(infosets)).any():
            return False
        sets = infosets.records[decisions["set"]]
        listed = np.where(player == TERMINAL, infosets.players, count)
        has_numbers = (player == TERMINAL) | (player == CHANCE)
        tests = (
            *(sets[name] == decisions[name] for name in ("player", "count", "first")),
            np.where(count, player >= CHANCE, np.isin(player, (BUD, TERMINAL))),
            children > inner,
            np.cumsum([1, *count[inner]]) == np.append(children, size),  # One parent.
            (nodes["first"] + listed <= numbers)[has_numbers],
            nodes["action"] >= 0,
        )
        return all(test.all() for test in tests)
