"""The solvers that use a walked game's exact utilities."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pyspiel

from open_spiel_localomd._exact import cfr, layout, leaves, locks
from open_spiel_localomd._exact.learner import Learner
from open_spiel_localomd._exact.local_omd import RestartedLocalOMD
from open_spiel_localomd._game.flat.infosets import InfoSets
from open_spiel_localomd._game.flat.tree import Allowance, Tree, stand_in
from open_spiel_localomd._game.inspection import requirements
from open_spiel_localomd._game.loading import identity
from open_spiel_localomd._policies import reading
from open_spiel_localomd._policies.base import Origin
from open_spiel_localomd._policies.table_policy import TablePolicy
from open_spiel_localomd._policies.tables import Fixed
from open_spiel_localomd._runtime import checks, compiling, interrupts, memory, team
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._solvers import keywords
from open_spiel_localomd._solvers.base import Solver
from open_spiel_localomd._solvers.keywords import Keyword
from open_spiel_localomd._solvers.registry import SOLVERS, Entry
from open_spiel_localomd._storage.archive import Member
from open_spiel_localomd._storage.checkpoint import STORED, Checkpoint, Contents

_BYTES_PER_ROW = 150
_BYTES_PER_PAYOFF = 12
_GREATEST = 1e200  # Of a stored number. No run comes near it.
_EXPONENTS = "alpha", "beta", "gamma"
_any = functools.partial(checks.up_to, least=-math.inf, most=math.inf)
_gamma = functools.partial(
    checks.up_to, most=15
)  # The average's weights must not overflow.

MakeLearner = Callable[[layout.Game, Array, bool], Learner]


def _mapping(name: str, value: Any) -> dict[Any, Any] | None:
    if not isinstance(value, Mapping):
        raise TypeError(
            f"{name} must be {{information state: {{action: probability}}}} or "
            f"{{player: policy}}, not {value!r}."
        )
    return dict(value) or None


_KEYWORDS = {
    **keywords.COMMON,
    "seed": Keyword(
        int,
        "Nothing is random, but it lets one script make any solver.",
        check=checks.seed,
        default=0,
    ),
    "threads": keywords.THREADS,
    "initial_policy": Keyword(
        None,
        "Where it starts. The result is never worse.",
        ("uniform",),
        takes="policy",
    ),
    "fixed": Keyword(
        None,
        "Decisions that do not learn, as {information state: {action: probability}} "
        "or {player: policy}. A key may be (player, string).",
        check=_mapping,
    ),
}


def _compile(make: MakeLearner) -> None:
    """On a stand-in for the tree, while another process walks the real one."""
    game = layout.lay_out(stand_in(2), np.zeros(0, bool), np.ones(2), threads=1)
    make(game, np.ones(2), False)


class _Live:
    """A learner's result or its current strategy, as the `Source` of a policy."""

    def __init__(
        self, learner: Learner, held: Fixed, lock: Any, is_result: bool
    ) -> None:
        self.infosets: InfoSets = held.infosets
        self.lock = lock
        self._learner = learner
        self._is_result = is_result
        self._latest = held
        self._rounds = -1  # At the latest.

    def fixed(self, growing: bool) -> Fixed:
        with self.lock:
            learner = self._learner
            if self._rounds != learner.rounds:
                rows = self._latest.rows.copy()
                strategy = (
                    learner.result()[0] if self._is_result else learner.now.strategy
                )
                rows[learner.game.rows] = strategy
                self._latest = Fixed(self.infosets, rows)
                self._rounds = learner.rounds
            return self._latest

    def at(self, x: int) -> Array:
        return self.fixed(growing=False).at(x)


class ExactSolver(Solver):
    """Holds the tree and a `Learner`. A subclass says which."""

    _KEYWORDS = _KEYWORDS
    _USUAL_ROUNDS = 3000
    _PATIENCE = math.inf  # It runs no code of the user's, and cannot stop half way.

    def _build(self, game: pyspiel.Game, given: Mapping[str, Any]) -> None:
        super()._build(game, given)
        settings = self._settings
        per_node = _BYTES_PER_PAYOFF * game.num_players()
        limits = settings["max_nodes"], settings["memory_limit"]
        allowance = Allowance(*limits, per_node=per_node, per_row=_BYTES_PER_ROW)
        with compiling.meanwhile(_compile, self._make_learner()):
            name = type(self).__name__
            self._tree = leaves.tree_with_recall(game, allowance, name, self._drivers)
        with reading.renormalising(), memory.shortage_explained():
            self._start(self._tree)
        requirements.warn_of_limits(game)

    def _make_learner(self) -> MakeLearner:
        raise NotImplementedError

    def _start(self, tree: Tree) -> None:
        settings = self._settings
        infosets = tree.infosets
        self._locks = locks.read(self._game, tree, settings["fixed"] or {})
        start = infosets.uniform()
        is_warm = reading.is_policy(settings["initial_policy"])
        if is_warm:
            start = reading.rows_on(
                self._game, tree, settings["initial_policy"], "initial_policy"
            )
            settings["initial_policy"] = TablePolicy._on_tree(self._game, tree, start)
        self._is_free = ~self._locks.is_fixed & (infosets.records["count"] > 1)
        threads = team.usable_threads(settings["threads"])
        game = layout.lay_out(tree, self._is_free, self._locks.rows, threads)
        self._learner = self._make_learner()(game, start[game.rows], is_warm)
        held = Fixed(infosets, self._locks.rows)
        self._result = _Live(self._learner, held, self._lock, is_result=True)
        self._current = _Live(self._learner, held, self._lock, is_result=False)

    def _advance(self, rounds: int) -> None:
        if self.memory > self.memory_limit:
            raise memory.MemoryLimitError(
                f"The solver holds {self.memory:,} bytes, over the memory limit of "
                f"{self.memory_limit:,}. Nothing learned is lost: raise memory_limit."
            )
        self._learner.play(rounds)

    def iteration(self) -> None:
        """Gives each player in turn one step at all its information sets."""
        with interrupts.held(), self._lock:
            self._advance(1)

    run_iteration = evaluate_and_update_policy = iteration

    def average_policy(self) -> TablePolicy:
        """A snapshot of the result, which further training leaves as it is."""
        with self._lock:
            policy = TablePolicy._on_tree(
                self._game, self._tree, self._result.fixed(False)
            )
            policy._origin = self._origin()
        policy._orders = self._orders
        return policy

    def current_policy(self) -> TablePolicy:
        policy = TablePolicy._on_tree(self._game, self._tree, self._current)
        policy._orders = self._orders
        return policy

    def _origin(self) -> Origin:
        origin = super()._origin()
        locked = int(self._locks.is_fixed.sum())
        if not locked:
            return origin
        return origin._replace(locked=locked, free_nash_conv=self.nash_conv())

    def tabular_current_policy(self) -> pyspiel.Policy:
        """A snapshot for C++ tools."""
        return self.current_policy().to_pyspiel()

    def nash_conv(self) -> float:
        """The average policy's, in game units. Only free decisions count."""
        with self._lock:
            return self._learner.result()[1]

    def _next_test(self) -> int:
        return self._learner.next_score()

    @property
    def iterations(self) -> int:
        return self._learner.rounds

    @property
    def episodes(self) -> int:
        """0, since it plays none."""
        return 0

    @property
    def information_sets(self) -> int:
        return len(self._tree.infosets)

    @functools.cached_property
    def memory(self) -> int:
        """The bytes held by the tree, the payoffs and all that is learned."""
        game = self._learner.game
        laid_out = sum(array.nbytes for array in game.layout)
        tree = self._tree.nbytes + self._tree.infosets.nbytes
        return tree + laid_out + _BYTES_PER_ROW * len(game.rows)

    @property
    def metrics(self) -> dict[str, float]:
        sets = self.information_sets
        return {"information_sets": float(sets), "memory": float(self.memory)}

    @functools.cached_property
    def _description(self) -> dict[str, Any]:
        return identity.describe(self._game, self._tree)

    def _state(self) -> dict[str, Array]:
        learner = self._learner
        return {
            "strategy": learner.now.strategy,
            "total": learner.now.total,
            **learner.learned,
        }

    def _contents(self) -> Contents:
        learner = self._learner
        arrays = {}
        for name, by_sequence in self._state().items():
            arrays[f"action/{name}"] = np.zeros(self._tree.infosets.num_rows)
            arrays[f"action/{name}"][learner.game.rows] = by_sequence
        stored = []
        if self._settings["fixed"]:
            stored.append("fixed")
            arrays |= {
                "fixed/sets": self._locks.is_fixed,
                "fixed/prob": self._locks.rows,
            }
        if reading.is_policy(self._settings["initial_policy"]):
            stored.append("initial_policy")
            arrays["initial_policy/prob"] = (
                self._settings["initial_policy"]._fixed().rows
            )
        progress = {"rounds": learner.rounds, "head_start": learner.head_start}
        members = [Member(name, array, "f8") for name, array in arrays.items()]
        return Contents({"progress": progress}, members, stored)

    @classmethod
    def _resumed(cls, stored: Checkpoint, given: Mapping[str, Any]) -> Solver:
        settings = keywords.merged(stored, given, cls)
        histories = stored.header["game"]["histories"]
        stored.require(histories, "its game was not walked")
        tree = leaves.tree_with_recall(
            stored.game, Allowance(4 * histories), cls.__name__
        )
        infosets = tree.infosets

        def read(name: str, least: float = 0.0) -> Array:
            array = stored.array(name, "f8", (infosets.num_rows,))
            is_in_range = (
                max(least, -_GREATEST) <= array.min() and array.max() <= _GREATEST
            )
            stored.require(is_in_range, f"{name} has impossible values")
            return array.copy()

        if settings.get("fixed") == STORED:
            is_fixed = stored.array("fixed/sets", "f8", (len(infosets),)) > 0
            settings["fixed"] = locks.Locks(is_fixed, read("fixed/prob")).as_dict(
                infosets
            )
        if settings.get("initial_policy") == STORED:
            rows = read("initial_policy/prob")
            stored.require(
                abs(infosets.totals(rows) - 1).max(initial=0) < 1e-9,
                "bad initial policy",
            )
            settings["initial_policy"] = TablePolicy._on_tree(stored.game, tree, rows)

        solver = keywords.rebuilt(cls, stored, settings, given)
        learner = solver._learner
        for name, array in solver._state().items():
            by_row = read(f"action/{name}", learner.LEARNED.get(name, 0.0))
            array[:] = by_row[learner.game.rows]
            if name in ("strategy", "best"):
                sums = infosets.totals(by_row)[solver._is_free]
                is_sound = (
                    abs(sums - 1).max(initial=0) < 1e-9
                    and (by_row[: infosets.players] == 1).all()
                )
                stored.require(is_sound, f"action/{name} has impossible values")
        learner.sweeper.set_strategy(learner.now.strategy)
        learner.rounds = stored.count("rounds")
        learner.head_start = stored.count("head_start")
        return solver


class ExactLocalOMDSolver(ExactSolver):
    """Solves a game that can be walked, in the place of OpenSpiel's CFR solvers.

    An iteration gives each player one local step on its exact utilities. The method is
    ours, and the paper's theorems do not cover it.

    >>> solver = ExactLocalOMDSolver(pyspiel.load_game("kuhn_poker"))
    >>> solver.run_until(nash_conv=1e-12)
    True
    >>> solver.iterations < 500
    True

    The game must be turn-based, have perfect recall, and be within `max_nodes`.
    """

    def _make_learner(self) -> MakeLearner:
        return RestartedLocalOMD


class ExactCFRSolver(ExactSolver):
    """CFR or one of its successors, on the arrays of `ExactLocalOMDSolver`.

    `variant` is "cfr", "cfr_plus" or "dcfr", whose iterates are those of OpenSpiel's
    solvers, or "pcfr_plus", "sapcfr_plus" or "pdcfr_plus".

    >>> solver = ExactCFRSolver(pyspiel.load_game("kuhn_poker"), variant="cfr_plus")
    >>> solver.run(1000)
    >>> solver.nash_conv() < 0.001
    True
    """

    _KEYWORDS = {  # noqa: RUF012
        **_KEYWORDS,
        "variant": Keyword(
            str,
            "The rule of exact_cfr. By default cfr, or dcfr if an exponent is given.",
            tuple(cfr.VARIANTS),
        ),
        "alpha": Keyword(
            float, "DCFR's exponent for positive regrets: 1.5.", check=_any
        ),
        "beta": Keyword(float, "DCFR's exponent for negative regrets: 0.", check=_any),
        "gamma": Keyword(float, "DCFR's exponent for the average: 2.", check=_gamma),
    }
    _POSITIONAL = ("variant",)

    def _make_learner(self) -> MakeLearner:
        settings = self._settings
        given = {n: settings[n] for n in _EXPONENTS if settings[n] is not None}
        name = settings["variant"] = settings["variant"] or ("dcfr" if given else "cfr")
        if given and name != "dcfr":
            raise ValueError(
                f"Only dcfr has {min(given)}: drop it, or use variant='dcfr'."
            )
        variant = cfr.VARIANTS[name]._replace(**given)
        if name == "dcfr":
            settings |= {each: getattr(variant, each) for each in _EXPONENTS}
        return functools.partial(cfr.CFR, variant=variant)

    def cumulative_regrets(self, by_player: bool = False) -> dict[Any, Any]:
        """{information state: {action: regret}}, in game units.

        They are as the variant keeps them, after any discount or cut at 0. A locked or
        forced action has 0. `by_player` gives such a dict for each player.
        """
        infosets = self._tree.infosets
        game = self._learner.game
        rows = np.zeros(infosets.num_rows)
        with self._lock:
            rows[game.rows] = game.unit * self._learner.learned["regrets"]
        table = Fixed(infosets, rows)
        return (
            table.by_player() if by_player else table.by_string(range(infosets.players))
        )


SOLVERS["exact_localomd"] = Entry(ExactLocalOMDSolver, ExactLocalOMDSolver, None, False)
SOLVERS["exact_cfr"] = Entry(ExactCFRSolver, ExactCFRSolver, None, False)
for _variant in sorted(cfr.VARIANTS.keys() - {"cfr"}):
    _make = functools.partial(ExactCFRSolver, variant=_variant)
    SOLVERS[f"exact_{_variant}"] = Entry(ExactCFRSolver, _make, None, False)
