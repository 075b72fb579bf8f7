"""A solver whose policy is a table, trained by the tree or the online engine."""

import functools
from collections.abc import Mapping
from typing import Any, ClassVar

import pyspiel

from open_spiel_localomd._game import kinds
from open_spiel_localomd._game.flat import stored_sets
from open_spiel_localomd._game.flat.tree import Tree
from open_spiel_localomd._game.inspection import requirements, traits
from open_spiel_localomd._game.loading import identity
from open_spiel_localomd._policies import reading, scoring
from open_spiel_localomd._policies.table_policy import TablePolicy
from open_spiel_localomd._rules import rates
from open_spiel_localomd._runtime import checks, interrupts
from open_spiel_localomd._solvers import keywords, stored_keywords
from open_spiel_localomd._solvers.base import Solver
from open_spiel_localomd._solvers.keywords import Keyword
from open_spiel_localomd._storage.checkpoint import Checkpoint, Contents, is_plain
from open_spiel_localomd._tabular.algorithm import Algorithm
from open_spiel_localomd._tabular.engine import Engine
from open_spiel_localomd._tabular.hooks import BoundsWatch, CoverageWatch, RegretMeter
from open_spiel_localomd._tabular.online.engine import OnlineEngine
from open_spiel_localomd._tabular.runs import engine_choice, stored_run
from open_spiel_localomd._tabular.runs.engine_choice import Examined, Needs
from open_spiel_localomd._tabular.table import Live
from open_spiel_localomd._tabular.tree_engine import TreeEngine


def _eta(name: str, value: Any) -> float:
    eta = checks.positive(name, value)
    if not rates.LEAST_RATE <= eta <= rates.GREATEST_RATE:
        raise ValueError(
            f"{name} {eta} would overflow: keep it between "
            f"{rates.LEAST_RATE} and {rates.GREATEST_RATE:g}."
        )
    return eta


KEYWORDS = {
    **keywords.COMMON,
    "learning_rate": Keyword(float, "η. Each solver has a default.", check=_eta),
    "engine": Keyword(
        str,
        "Whether the tree is walked first. auto walks it if it fits both limits.",
        ("auto", "tree", "online"),
        default="auto",
        needs_tree={"tree": "use engine='online'"},
    ),
    "track_regret": keywords.switch(
        "Measure each player's true regret, at a pass over the tree each round.",
        needs_tree={True: "measure with exploit or head_to_head"},
    ),
}


class TabularSolver(Solver):
    """Holds an `Engine`, which has the table and plays the rounds, and the hooks that
    act between rounds. A subclass says what the engine runs, in `_algorithm`.
    """

    _KEYWORDS = KEYWORDS
    _VERSION = 2
    _WITHOUT_TREE: ClassVar[str | None] = None  # The remedy, if it needs the tree.

    def _build(self, game: pyspiel.Game, given: Mapping[str, Any]) -> None:
        """Examines the game, chooses an engine, and builds that."""
        super()._build(game, given)
        settings = self._settings
        settings["track_regret"] = bool(settings["track_regret"])
        needs = self._needs()
        needs.check()
        found = engine_choice.examine(game, settings, needs, self._drivers)
        settings["engine"] = engine_choice.choose(found, settings, needs)
        self._start(found)
        requirements.warn_of_limits(game)
        if self._table.infosets.forgets:
            requirements.warn_of_imperfect_recall()

    def _start(self, found: Examined) -> None:
        """Builds an engine that has learned nothing, and its hooks."""
        game = self._game
        tree = self._tree = found.tree
        self._traits = found.traits
        settings = self._settings
        algorithm = self._algorithm(tree)

        common = game, algorithm, settings["seed"], settings["memory_limit"]
        self._engine: Engine
        if tree is None:
            self._engine = OnlineEngine(
                *common,
                drivers=self._drivers,
                threads=settings.get("threads", 1),
                max_nodes=settings["max_nodes"],
            )
        else:
            self._engine = TreeEngine(*common, tree)
        self._table = self._engine.table
        self._play = self._engine.play
        self._pace.grain = self._engine.batch

        self._hooks = [*algorithm.hooks]
        if algorithm.units != "sampled":
            self._hooks.append(BoundsWatch(self._engine.scales))
        if tree is None:
            self._hooks.append(CoverageWatch(game, len(algorithm.episodes)))
        self._meter: RegretMeter | None = None
        if tree is not None and settings["track_regret"]:
            self._meter = RegretMeter(tree, algorithm.weight_power)
            self._hooks.append(self._meter)
        self._unhooked = 0  # At least so many rounds can be played without a hook.

    def _in_python(self) -> str | None:
        for name, value in self._settings.items():
            if not is_plain(value) and reading.plain_table(value, True) is None:
                return name
        return None

    def _needs(self) -> Needs:
        tree = {
            f"{name}={value!r}": self._KEYWORDS[name].needs_tree[value]
            for name, value in self._settings.items()
            if is_plain(value) and value in self._KEYWORDS[name].needs_tree
        }
        if self._WITHOUT_TREE:
            tree = {type(self).__name__: self._WITHOUT_TREE} | tree
        online = ["engine='online'"] if self._settings["engine"] == "online" else []
        return Needs(tree, online)

    def _algorithm(self, tree: Tree | None) -> Algorithm:
        """Composes the algorithm, and writes its automatic choices into `_settings`."""
        raise NotImplementedError

    def iteration(self) -> None:
        """Plays one round and learns from it."""
        with self._lock:
            if self._unhooked:  # Holding Ctrl-C would cost ten rounds of a small game.
                self._unhooked -= 1
                self._play(1)
            else:
                with interrupts.held(interrupts.PATIENCE):
                    self._advance_alone(1)

    run_iteration = iteration

    def _advance(self, rounds: int) -> None:
        if not rounds:
            self._play(0)
        while rounds:
            self._unhooked = 0  # In case of an error.
            free = self._consult_hooks()
            span = min(max(free, 1), rounds)
            self._play(span)
            for hook in self._hooks:
                hook.after()
            self._unhooked = max(free - span, 0)
            rounds = rounds - span

    def _consult_hooks(self) -> int:
        """Lets the hooks act, and returns how many rounds all of them leave free."""
        done = self._engine.rounds
        begun = self._engine.clock["opened"].item() > done
        asked = [hook.before(self._table, done, begun) for hook in self._hooks]
        return int(min([2**29, *asked]))

    def average_policy(self) -> TablePolicy:
        return self._as_live_average(self._policy(averaged=True))

    def current_policy(self) -> TablePolicy:
        return self._policy(averaged=False)

    def _policy(self, averaged: bool) -> TablePolicy:
        initial = self._settings.get("initial_policy")
        policy = TablePolicy(
            self._game,
            source=Live(self._table, averaged, self._lock),
            complete=self._tree is not None and not self._tree.has_impossible,
            unseen=initial if reading.is_policy(initial) and not self._tree else None,
            allowance=self._allowance(),
            abstraction=self._settings.get("abstraction"),
            tree=self._tree,
        )
        policy._orders = self._orders
        return policy

    def nash_conv(self) -> float:
        if self._tree is None:
            return super().nash_conv()
        with self._lock:
            return scoring.nash_conv_on(self._game, self._tree, self.average_policy())

    def regrets(self) -> list[float]:
        """Each player's true regret so far in game units, given `track_regret=True`.

        Rounds are weighted as in the average policy, with weights that sum to
        `iterations`. In a two-player zero-sum game the regrets then sum to
        `iterations * nash_conv()`.
        """
        if self._meter is None:
            raise ValueError(
                "Regret is not measured unless you pass track_regret=True."
            )
        with self._lock:
            return self._meter.regrets(self._table, self.iterations)

    @property
    def iterations(self) -> int:
        return self._engine.rounds

    @property
    def episodes(self) -> int:
        with self._lock:
            each = len(self._engine.algorithm.episodes)
            return self.iterations * each + self._engine.clock["learned"].item()

    @property
    def histories_touched(self) -> int | None:
        """By its episodes since it was made or loaded. Only the tree engine counts."""
        engine = self._engine
        return engine.touched.item() if isinstance(engine, TreeEngine) else None

    @property
    def engine(self) -> str:
        """The engine that runs: "tree" or "online"."""
        return self._engine.name

    @property
    def information_sets(self) -> int:
        """How many information sets the tables hold."""
        return len(self._table.infosets)

    @property
    def memory(self) -> int:
        """The bytes held by the tables, and by the tree if there is one."""
        with self._lock:
            return self._table.nbytes + self._engine.nbytes

    @property
    def metrics(self) -> dict[str, float]:
        """A table's are its `information_sets` and its `memory`."""
        with self._lock:
            return {
                "information_sets": float(self.information_sets),
                "memory": float(self.memory),
            }

    def _set_limit(self, limit: int) -> None:
        self._settings["memory_limit"] = self._engine.memory_limit = limit

    @functools.cached_property
    def _description(self) -> dict[str, Any]:
        return identity.describe(self._game, self._tree)

    def _contents(self) -> Contents:
        engine = self._engine
        contents = stored_run.contents(self._game, self._settings, engine, self._meter)
        found = engine.traits if isinstance(engine, OnlineEngine) else self._traits
        header = dict(contents.header)
        if found.has_own_randomness:  # That may have been noticed just now.
            self._description = identity.describe_by_name(self._game)
        if found.breaks_declared_sum and found.players == 2:
            header["general_sum"] = True
        return contents._replace(header=header)

    @classmethod
    def _resumed(cls, stored: Checkpoint, given: Mapping[str, Any]) -> Solver:
        game = stored.game
        if stored.header.get("general_sum") and kinds.declares_constant_sum(game):
            traits.revised(game, breaks_declared_sum=True)
        infosets = stored_sets.read_sets(stored, game.num_players())
        settings = stored_run.settings(
            stored, stored_keywords.merged(stored, given, cls)
        )
        solver = stored_keywords.rebuilt(cls, stored, settings, given)
        if solver._traits.breaks_declared_sum:
            requirements.warn_of_broken_sum(game)
        stored_run.fill(stored, infosets, solver._engine, solver._meter)
        stored_run.check(stored, solver._engine, solver._meter, solver._settings)
        return solver
