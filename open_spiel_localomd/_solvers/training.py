"""A run's whole state: a recipe set up on an engine, and how it advances."""

import contextlib
import dataclasses
import functools
import signal
import threading
import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any

import pyspiel

from open_spiel_localomd._engines.hooks import Hook, RegretMeter
from open_spiel_localomd._engines.online_engine import OnlineEngine, Source
from open_spiel_localomd._engines.protocol import Method
from open_spiel_localomd._engines.table import Table
from open_spiel_localomd._engines.tree_engine import TreeEngine
from open_spiel_localomd._game import identity
from open_spiel_localomd._game.infosets import InfoSets
from open_spiel_localomd._game.tree import Tree
from open_spiel_localomd._jit import Array
from open_spiel_localomd._policies.table_policy import TablePolicy, policy_digest
from open_spiel_localomd._rules.base import COMMON_COLUMNS, Column, columns_of

_CHUNK_SECONDS = 0.05  # How long `run` holds the lock and keeps Ctrl-C waiting.


@dataclasses.dataclass(frozen=True)
class Recipe:
    """What a solver class contributes to a run."""

    method: Method
    # The keywords that rebuild it, with every default resolved.
    settings: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    # Columns' first values by name: arrays on the tree engine, else functions of a
    # state. The policy starts uniform unless "prob" is among them.
    arrays: Mapping[str, Array] = dataclasses.field(default_factory=dict)
    sources: Mapping[str, Source] = dataclasses.field(default_factory=dict)
    columns: Sequence[Column] = ()  # Beyond those of the rule.
    single: Collection[str] = ()  # Columns to keep in single precision.


@contextlib.contextmanager
def _interrupts_held() -> Iterator[Callable[[], None]]:
    """Holds back Ctrl-C until the yielded function is called, or the block ends."""
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(
        handler
    ):
        yield lambda: None
        return
    held: list[Any] = []

    def deliver() -> None:
        while held:
            handler(*held.pop())

    def hold(*arguments: Any) -> None:
        held.append(arguments)
        if len(held) > 1:  # The user insists: a round of this game takes too long.
            deliver()

    signal.signal(signal.SIGINT, hold)
    try:
        yield deliver
    finally:
        signal.signal(signal.SIGINT, handler)
    deliver()


class Pace:
    """Cuts a run into chunks of about `_CHUNK_SECONDS`."""

    def __init__(self) -> None:
        self._chunk = 1

    def play(self, advance: Callable[[int], object], most: int) -> int:
        """Advances by one chunk of at most `most` rounds, and returns its length."""
        rounds, start = min(most, self._chunk), time.perf_counter()
        advance(rounds)
        speed = rounds / max(time.perf_counter() - start, 1e-9)
        self._chunk = max(1, min(int(speed * _CHUNK_SECONDS), 8 * self._chunk))
        return rounds


class Training:
    def __init__(
        self,
        game: pyspiel.Game,
        tree: Tree | None,
        infosets: InfoSets,
        recipe: Recipe,
        common: Mapping[str, Any],
    ) -> None:
        """`common` holds the checked keywords that all solvers take."""
        self.game, self.tree, method = game, tree, recipe.method
        self.settings = {**recipe.settings, **common}
        self.episodes_per_round = len(method.episodes)
        columns = [
            column._replace(dtype="f4") if column.name in recipe.single else column
            for column in (*COMMON_COLUMNS, *columns_of(method.rule), *recipe.columns)
        ]
        self.table = table = Table(infosets, columns, common["memory_limit"])
        self.engine: TreeEngine | OnlineEngine
        self.meter: RegretMeter | None = None
        self.hooks: list[Hook] = []
        if tree is None:
            table.rows["prob"][: infosets.players] = 1.0
            self.engine = OnlineEngine(
                game, method, table, common["seed"], recipe.sources
            )
        else:
            self.engine = TreeEngine(game, tree, method, table, common["seed"])
            arrays = {"prob": infosets.uniform(), **recipe.arrays}
            for column in table.columns:
                if column.name in arrays:
                    table.column(column.per, column.name)[:] = arrays[column.name]
            if common["track_regret"]:
                self.meter = RegretMeter(tree, table, method.weighted)
                self.hooks.append(self.meter)
        self._rounds, self._opened = (
            self.engine.clock[n] for n in ("rounds", "opened")
        )
        self._pace = Pace()

    @functools.cached_property
    def game_description(self) -> dict[str, Any]:
        return identity.describe(self.game, self.tree)

    @functools.cached_property
    def policy_digests(self) -> dict[str, str]:
        """Of our policies among the settings. Loading restores the stored ones."""
        return {
            name: policy_digest(value)
            for name, value in self.settings.items()
            if isinstance(value, TablePolicy)
        }

    @property
    def rounds(self) -> int:
        return self._rounds.item()

    def advance(self, rounds: int) -> None:
        """Plays rounds, stopping wherever a hook asks."""
        with self.table.lock:
            while rounds:
                span, done = rounds, self.rounds
                for hook in self.hooks:
                    span = min(span, hook.before(done, self._opened.item() > done))
                self.engine.play(span)
                for hook in self.hooks:
                    hook.after()
                rounds -= span

    def run(self, rounds: int, report: Callable[[int], object]) -> None:
        """Advances in short chunks, between which Ctrl-C and other threads act."""
        with _interrupts_held() as deliver:
            while rounds:
                span = self._pace.play(self.advance, rounds)
                rounds -= span
                report(span)
                deliver()
                if rounds:
                    time.sleep(0)  # Locks are not fair: let a waiting reader in.
