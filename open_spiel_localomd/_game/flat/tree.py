"""A game's whole tree in flat arrays, for the games whose tree fits."""

import contextlib
import dataclasses
import math
from typing import NamedTuple

import pyspiel

from open_spiel_localomd._game import kinds, memo
from open_spiel_localomd._game.drivers.base import Driver
from open_spiel_localomd._game.drivers.choice import DriverChoice
from open_spiel_localomd._game.drivers.python_driver import PythonDriver
from open_spiel_localomd._game.flat.infosets import InfoSets
from open_spiel_localomd._game.flat.walk import NODE, Walk
from open_spiel_localomd._game.inspection import requirements, size, traits
from open_spiel_localomd._runtime import checks, memory
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.memory import MemoryLimitError

MAX_NODES = 20_000_000
# The size estimate alone refuses a game only when it is this far over a limit.
_ESTIMATE_MARGIN = 1.25
_SHORT_WALK = 100_000  # Even from Python, so many histories take under a second.
_TINY_WALK = 15_000  # And so many take too little to be worth a compiler.
_REWALKED = 20_000  # The histories that a small Python game is walked again for.
_COUNTED = 1e12  # A refusal gives the size of a game up to so many histories.
_SLICE = 2**16
_ALWAYS_FITS = 2**20  # A tree of fewer bytes is walked whatever the memory limit.


@dataclasses.dataclass(frozen=True, eq=False)
class Tree:
    """Node 0 is the root. Siblings are adjacent, and come after their parent."""

    nodes: Array
    chance: Array  # The outcome probabilities of all chance nodes.
    returns: Array  # [node, player], in game units; 0 but at leaves.
    infosets: InfoSets
    depth: int  # The most steps in an episode.
    # Whether the game lists outcomes of probability 0. They are left out, so the tree
    # may lack sets that OpenSpiel's tools ask about.
    has_impossible: bool

    @property
    def nbytes(self) -> int:
        return self.nodes.nbytes + self.chance.nbytes + self.returns.nbytes


class Allowance(NamedTuple):
    """How big a tree may be, counting what its user will add to it."""

    max_nodes: int = MAX_NODES
    memory_limit: float = math.inf  # The process's own limits hold in any case.
    per_node: int = 0  # Bytes.
    per_set: int = 0
    per_row: int = 0


class UnwalkableError(Exception):
    """The message is a clause about the game, which a remedy can follow."""


class TooBigError(UnwalkableError):
    """The cause is the number of histories."""


class TooCostlyError(TooBigError):
    """The tree is within `max_nodes`, as far as is known, but cannot be held."""


@dataclasses.dataclass
class _Known:
    tree: Tree | None = None
    nodes: int = 0  # A walk has found at least so many histories.
    expected: float = 0.0  # An estimate has found at least so many.


@memo.once
def _known(game: pyspiel.Game) -> _Known:
    return _Known()


def _node_bytes(players: int) -> int:
    return NODE.itemsize + 8 * players


def _check(
    allowance: Allowance, players: int, nodes: float, chance: int, sets: InfoSets | None
) -> None:
    """Raises unless a tree of these sizes is allowed."""
    if nodes > allowance.max_nodes:
        raise TooBigError(
            f"has more than max_nodes={allowance.max_nodes:,} histories: raise "
            "max_nodes, or"
        )
    # The margin is for what a walk adds between two checks.
    if max(nodes, sets.num_rows if sets else 0) > memory.MOST_ENTRIES // 2:
        raise TooCostlyError("has more histories than a tree can number:")
    cost = nodes * (_node_bytes(players) + allowance.per_node) + 8 * chance
    if sets is not None:
        cost += sets.nbytes + allowance.per_set * len(sets.sets)
        cost += allowance.per_row * sets.num_rows
    if cost > max(allowance.memory_limit, _ALWAYS_FITS):
        raise TooCostlyError(
            f"would take more than memory_limit={allowance.memory_limit:,} bytes: "
            "raise memory_limit, or"
        )


def _walked(
    driver: Driver, allowance: Allowance, expected: float, prune: bool = True
) -> Tree:
    game = driver.game
    known = _known(game)

    def check(walk: Walk) -> None:
        nodes = walk.count("nodes")
        known.nodes = max(known.nodes, nodes if prune else 0)
        players = game.num_players()
        _check(allowance, players, nodes, walk.count("chance"), walk.infosets)

    try:
        walk = Walk(driver, prune)
        walk.run(check, expected)
    except MemoryError:
        raise _no_memory() from None
    if walk.count("repeated") and not memo.calls_python(game):
        requirements.refuse_repeated_outcomes()
    arrays = walk.nodes, walk.chance, walk.returns, walk.infosets
    return Tree(*arrays, walk.count("deepest"), bool(walk.count("impossible")))


def _no_memory() -> TooCostlyError:
    return TooCostlyError("would take more memory than the process has:")


def new_walk(
    game: pyspiel.Game, allowance: Allowance, drivers: DriverChoice, prune: bool = True
) -> Tree:
    """Walks the game, unless an estimate of its size already rules that out."""
    known = _known(game)
    players = game.num_players()
    _check(allowance, players, max(known.nodes, known.expected), 0, None)
    expected = size.estimate(game, _ESTIMATE_MARGIN * allowance.max_nodes)
    known.expected = expected / _ESTIMATE_MARGIN
    _check(allowance, players, known.expected, 0, None)
    try:
        memory.check_available(known.expected * _node_bytes(players))
    except MemoryError:
        raise _no_memory() from None
    if expected <= _TINY_WALK:
        driver = drivers.open_briefly()
    else:
        driver = drivers.open(threads=int(expected > _SHORT_WALK))
    return _walked(driver, allowance, expected, prune)


def _contents(tree: Tree) -> list[bytes]:
    sets = tree.infosets
    arrays = tree.nodes, tree.chance, tree.returns, sets.keys, sets.listed_actions
    return [array.tobytes() for array in arrays]


def _walks_alike(game: pyspiel.Game, tree: Tree, times: int) -> bool:
    """Whether a Python game gives this tree in each of so many more walks."""
    nodes = len(tree.nodes)
    contents = _contents(tree)
    for _ in range(times):
        try:
            again = _walked(PythonDriver(game), Allowance(2 * nodes), nodes)
        except TooCostlyError:
            raise
        except Exception:  # The game has allowed all these moves before.
            return False
        if _contents(again) != contents:
            return False
    return True


def _python_tree(
    game: pyspiel.Game, allowance: Allowance, drivers: DriverChoice
) -> Tree | None:
    """None if the game draws numbers of its own, at a history that playouts miss."""
    try:
        tree = new_walk(game, allowance, drivers)
    except UnwalkableError:
        raise
    except Exception:  # A line that is played again may have met another draw.
        with contextlib.suppress(Exception):
            _walked(PythonDriver(game, clones=True), allowance, expected=0)
            return None
        raise
    times = min(max(_REWALKED // len(tree.nodes), 1), 16)
    return tree if _walks_alike(game, tree, times) else None


def _check_sums(game: pyspiel.Game, tree: Tree) -> None:
    """Tests the declared sum at every leaf, in slices that need little memory."""
    found = traits.of(game)
    for start in range(0, len(tree.nodes), _SLICE):
        nodes = slice(start, start + _SLICE)
        is_leaf = tree.nodes["count"][nodes] == 0
        if found.contradict_declared_sum(tree.returns[nodes][is_leaf]):
            traits.revised(game, breaks_declared_sum=True)


def _new_tree(
    game: pyspiel.Game, allowance: Allowance, drivers: DriverChoice
) -> Tree | None:
    """None for a game with its own randomness."""
    lasting = memo.of(game)[memo.LASTING]
    # One walk shows that a Python game has not changed, and saves examining it.
    earlier, found = lasting.pop(Tree, (None, None))
    fits = earlier and len(earlier.nodes) <= allowance.max_nodes
    if fits and _walks_alike(game, earlier, 1):
        lasting[Tree] = earlier, found
        memo.of(game)[traits.Traits] = found
        return earlier
    if not traits.of(game).has_information_states:
        raise UnwalkableError("has no information-state string to tell its sets apart:")
    if traits.of(game).has_own_randomness:
        return None
    walk = _python_tree if memo.calls_python(game) else new_walk
    tree = walk(game, allowance, drivers)
    if tree is None:
        traits.revised(game, has_own_randomness=True)
    else:
        _check_sums(game, tree)
        lasting[Tree] = tree, traits.of(game)
    return tree


def tree_of(
    game: pyspiel.Game, allowance: Allowance, drivers: DriverChoice | None = None
) -> Tree:
    """The tree, walked once for as long as the game is known to stay the same.

    Raises `UnwalkableError`.
    """
    known = _known(game)
    if known.tree is None:
        known.tree = _new_tree(game, allowance, drivers or DriverChoice(game))
    if known.tree is None or traits.of(game).has_own_randomness:
        raise UnwalkableError("samples its chance events and cannot be walked:")
    sizes = len(known.tree.nodes), len(known.tree.chance), known.tree.infosets
    _check(allowance, game.num_players(), *sizes)
    return known.tree


def tree_if_small(
    game: pyspiel.Game, allowance: Allowance, drivers: DriverChoice | None = None
) -> Tree | None:
    try:
        return tree_of(game, allowance, drivers)
    except UnwalkableError:
        return None


def _size_in_words(game: pyspiel.Game) -> str:
    known = _known(game)
    if known.tree is not None:
        return f"{len(known.tree.nodes):,} histories"
    histories = max(size.estimate(game, _COUNTED), known.nodes)
    if histories > _COUNTED:
        return "over a trillion histories"
    return f"about {float(f'{histories:.2g}'):,.0f} histories"


def refusal(
    game: pyspiel.Game, cause: UnwalkableError, need: str, remedy: str
) -> Exception:
    """The error for users: "`need` needs the whole tree, but ... `remedy`"."""
    error = MemoryLimitError if isinstance(cause, TooCostlyError) else ValueError
    name = kinds.name_of(game)
    if isinstance(cause, TooBigError):
        name += f", with {_size_in_words(game)},"
    return error(f"{need} needs the whole tree, but {name} {cause} {remedy}.")


def needed_tree(
    game: pyspiel.Game,
    allowance: Allowance,
    need: str,
    remedy: str,
    drivers: DriverChoice | None = None,
) -> Tree:
    """The tree, or else a `refusal`."""
    try:
        return tree_of(game, allowance, drivers)
    except UnwalkableError as cause:
        raise refusal(game, cause, need, remedy) from None


def whole_tree(
    game: pyspiel.Game, max_nodes: int, need: str, remedy: str = "use a smaller game"
) -> Tree:
    """`needed_tree` for a public function, whose arguments are yet to be checked."""
    requirements.check_game(game)
    max_nodes = checks.integer("max_nodes", max_nodes, 1)
    return needed_tree(game, Allowance(max_nodes), need, remedy)
