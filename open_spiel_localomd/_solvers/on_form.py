"""What the exact solvers share: the way from a game to a form, and to a policy."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pyspiel

from open_spiel_localomd._exact import layout, locks, stored_run
from open_spiel_localomd._exact.form import SequenceForm
from open_spiel_localomd._exact.learner import Learner
from open_spiel_localomd._exact.restricted_response import BothSeats
from open_spiel_localomd._game.flat.infosets import InfoSets
from open_spiel_localomd._game.flat.tree import Allowance, Tree
from open_spiel_localomd._game.inspection import requirements, traits
from open_spiel_localomd._game.loading import identity
from open_spiel_localomd._policies.base import Origin
from open_spiel_localomd._policies.table_policy import TablePolicy
from open_spiel_localomd._policies.tables import Fixed, Source
from open_spiel_localomd._runtime import checks, compiling, interrupts, memory, team
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._solvers import keywords, stored_keywords
from open_spiel_localomd._solvers.base import Solver
from open_spiel_localomd._solvers.keywords import Keyword
from open_spiel_localomd._storage.archive import Member
from open_spiel_localomd._storage.checkpoint import STORED, Checkpoint, Contents

_BYTES_PER_ROW = 150
_BYTES_PER_PAYOFF = 12
_POLICIES = "initial_policy", "opponent"

MakeLearner = Callable[[layout.Game, Array, bool], Learner]


def _mapping(name: str, value: Any) -> dict[Any, Any] | None:
    if not isinstance(value, Mapping):
        raise TypeError(
            f"{name} must be {{information state: {{action: probability}}}} or "
            f"{{player: policy}}, not {value!r}."
        )
    return dict(value) or None


def _strategies(name: str, value: Any) -> Any:
    if isinstance(value, list | tuple):
        return value
    return checks.choice(
        name, value, ["uniform"], "a policy, or an array for each player"
    )


KEYWORDS = {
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
        _strategies,
        takes="policy",
    ),
    "fixed": Keyword(
        None,
        "Decisions that do not learn, as {information state: {action: probability}} "
        "or {player: policy}. A key may be (player, string).",
        check=_mapping,
    ),
    "opponent": Keyword(
        None, "A policy to exploit.", ("uniform",), _strategies, takes="policy"
    ),
    "trust": Keyword(
        float,
        "The weight of the payoff against the opponent, from 0 to 1. The rest is on "
        "the worst case.",
        check=functools.partial(checks.up_to, most=1),
    ),
}


def _compile(make: MakeLearner) -> None:
    """On a stand-in for the form, while another process walks the real one."""
    form = SequenceForm.from_arrays([[0]], [([], []), ([], [])])
    make(layout.lay_out(form, locks.Locks.none(form)), np.ones(2), False).result()


class _Current:
    """A solver's current strategy, as the `Source` of a live policy."""

    def __init__(self, solver: "FormSolver", infosets: InfoSets) -> None:
        self.infosets = infosets
        self.lock = solver._lock
        self._solver = solver

    def fixed(self, growing: bool) -> Fixed:
        return Fixed(self.infosets, self._solver._rows(is_result=False))

    def at(self, x: int) -> Array:
        return self.fixed(growing=False).at(x)


class FormSolver(Solver):
    """Holds a `SequenceForm` and a `Learner`. A subclass says which."""

    _KEYWORDS = KEYWORDS
    _VERSION = 3
    _USUAL_ROUNDS = 3000
    _PATIENCE = math.inf  # An iteration cannot stop half way.
    _IS_RAW = False  # Whether its method must see the payoffs as the game gives them.

    def _build(self, game: Any, given: Mapping[str, Any]) -> None:
        form = game if isinstance(game, SequenceForm) else None
        if form is not None and form.game is None:
            self._prepare(form, given)
        else:
            super()._build(form.game if form else game, given)
        self._form = form or self._walked()
        with memory.shortage_explained():
            self._start()
        if self._form.game is not None:
            requirements.warn_of_limits(self._game)

    def _walked(self) -> SequenceForm:
        per_node = _BYTES_PER_PAYOFF * self._game.num_players()
        limits = self._settings["max_nodes"], self._settings["memory_limit"]
        allowance = Allowance(*limits, per_node=per_node, per_row=_BYTES_PER_ROW)
        walk = self._game, allowance, type(self).__name__, self._drivers
        if self._IS_RAW:  # A helper never gets the user's code.
            return SequenceForm._walked(*walk)
        with compiling.meanwhile(_compile, self._make_learner()):
            return SequenceForm._walked(*walk)

    def _make_learner(self) -> MakeLearner:
        raise NotImplementedError

    def _read_policy(self, name: str) -> Array:
        """By row. The setting becomes a snapshot of it."""
        form = self._form
        if self._settings[name] in (None, "uniform"):
            return form._sets.uniform()
        rows = self._given_rows[name] = form._read(self._settings[name], name)
        self._settings[name] = _as_policy(form, rows)
        return rows

    def _both_seats(self) -> BothSeats | None:
        settings = self._settings
        if (settings["opponent"] is None) != (settings["trust"] is None):
            raise ValueError(
                "opponent and trust go together: give both. trust=1 is a best response "
                "to the opponent, and trust=0 an equilibrium."
            )
        if settings["opponent"] is None:
            return None
        if self._form.game and not traits.of(self._game).is_two_player_constant_sum:
            raise ValueError(
                "opponent= needs two players and a constant sum. For a best response "
                "in this game, lock the others with fixed={player: policy}."
            )
        return BothSeats(self._form, self._read_policy("opponent"), settings["trust"])

    def _start(self) -> None:
        self._given_rows: dict[str, Array] = {}
        self._latest: dict[bool, tuple[int, Array]] = {}
        self._locks = held = locks.read(self._form, self._settings["fixed"] or {})
        start = self._read_policy("initial_policy")
        self._seats = seats = self._both_seats()
        if seats is not None:
            held, start = seats.locks(held), seats.doubled(start)
        self._held = held.rows
        threads = team.usable_threads(self._settings["threads"])
        form = seats.form if seats else self._form
        game = layout.lay_out(form, held, threads, self._IS_RAW)
        is_warm = "initial_policy" in self._given_rows
        self._learner = self._make_learner()(game, start[game.rows], is_warm)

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

    def _in_form(self, by_sequence: Array, elsewhere: Array) -> Array:
        """By row of the form, from the learner's free sequences."""
        rows = elsewhere.copy()
        rows[self._learner.game.rows] = by_sequence
        return self._seats.responses(rows) if self._seats else rows

    def _rows(self, is_result: bool) -> Array:
        """The result or else the current strategy, worked out once for a round."""
        with self._lock:
            learner = self._learner
            rounds, rows = self._latest.get(is_result, (-1, self._held))
            if rounds != learner.rounds:
                strategy = learner.result()[0] if is_result else learner.now.strategy
                rows = self._in_form(strategy, self._held)
                self._latest[is_result] = learner.rounds, rows
            return rows

    @property
    def form(self) -> SequenceForm:
        """The game as it solves it. Another solver that is given this starts sooner."""
        return self._form

    @property
    def game(self) -> pyspiel.Game:
        """None for a form of arrays."""
        return self._form.game

    @property
    def driver(self) -> str:
        self._form._needed_tree("A driver")
        return super().driver

    def strategies(self) -> list[Array]:
        """The result as arrays: each player's strategy in `form`."""
        return self._form._split(self._rows(is_result=True))

    @property
    def _tree(self) -> Tree:
        return self._form._needed_tree("A policy")

    def _policy(self, source: Array | Source) -> TablePolicy:
        policy = TablePolicy._on_tree(self._game, self._tree, source)
        policy._orders = self._orders
        return policy

    def average_policy(self) -> TablePolicy:
        """A snapshot of the result, which further training leaves as it is."""
        with self._lock:
            policy = self._policy(self._rows(is_result=True))
            policy._origin = self._origin()
        return policy

    def current_policy(self) -> TablePolicy:
        return self._policy(_Current(self, self._tree.infosets))

    def tabular_current_policy(self) -> pyspiel.Policy:
        """A snapshot for C++ tools."""
        return self.current_policy().to_pyspiel()

    def _origin(self) -> Origin:
        origin = super()._origin()
        origin.locked = self._locked_sets
        origin.trust = self._settings["trust"]
        if origin.locked or self._seats:
            origin.own_nash_conv = self.nash_conv()
        return origin

    @functools.cached_property
    def _locked_sets(self) -> list[int]:
        return np.flatnonzero(self._locks.is_fixed).tolist()

    def nash_conv(self) -> float:
        """The result's, in game units. Only free decisions count.

        With an `opponent`, it is how far the two seats are from their aims.
        """
        with self._lock:
            return self._learner.result()[1]

    def _latest_nash_conv(self) -> float:
        return self.nash_conv()

    def _nash_conv_at_most(self) -> float:
        with self._lock:
            return self._learner.bound()

    @property
    def _payoff_size(self) -> float:
        return self._learner.game.unit if self.game is None else super()._payoff_size

    def _next_test(self) -> int:
        return self._learner.next_score()

    @property
    def iterations(self) -> int:
        return self._learner.rounds

    @property
    def information_sets(self) -> int:
        return len(self._form._sets)

    @functools.cached_property
    def memory(self) -> int:
        """The bytes held by the tree, the payoffs and all that is learned."""
        game = self._learner.game
        tree = self._form._tree
        walked = tree.nbytes + tree.infosets.nbytes if tree else 0
        laid_out = sum(each.nbytes for each in game.layout)
        return walked + laid_out + _BYTES_PER_ROW * len(game.rows)

    @property
    def metrics(self) -> dict[str, float]:
        sets = self.information_sets
        return {"information_sets": float(sets), "memory": float(self.memory)}

    @functools.cached_property
    def _description(self) -> dict[str, Any]:
        if self.game is None:
            return stored_run.describe(self._form)
        return identity.describe(self._game, self._form._tree)

    def _for_copy(self, is_pickled: bool) -> Any:
        return super()._for_copy(is_pickled) if is_pickled and self.game else self._form

    def _contents(self) -> Contents:
        learner = self._learner
        arrays = stored_run.arrays_of(learner, len(self._held))
        arrays |= {f"{name}/prob": rows for name, rows in self._given_rows.items()}
        stored = list(self._given_rows)
        if self._settings["fixed"]:
            stored.append("fixed")
            arrays |= {
                "fixed/sets": self._locks.is_fixed,
                "fixed/prob": self._locks.rows,
            }
        progress = {
            "rounds": learner.rounds,
            "clock": learner.head_start + learner.rounds,
        }
        members = [Member(name, array, "f8") for name, array in arrays.items()]
        return Contents({"progress": progress}, members, stored)

    @classmethod
    def _find_game(cls, stored: Checkpoint, game: Any, size: float) -> None:
        form = game if isinstance(game, SequenceForm) else None
        described = stored.header["game"]
        if isinstance(described, dict) and "sets" in described:
            stored_run.check_form(stored, form)
        else:
            super()._find_game(stored, form.game if form else game, size)
            histories = stored.header["game"]["histories"]
            stored.require(histories, "its game was not walked")
            if form is None or form.game is None:
                allowance = Allowance(4 * histories)
                form = SequenceForm._walked(stored.game, allowance, cls.__name__)
        stored.game = form

    @classmethod
    def _resumed(cls, stored: Checkpoint, given: Mapping[str, Any]) -> Solver:
        settings = stored_keywords.merged(stored, given, cls)
        form = stored.game
        if settings.get("fixed") == STORED:
            is_fixed = stored.array("fixed/sets", "f8", (len(form._sets),)) > 0
            rows = stored_run.read(stored, "fixed/prob", form._sets.num_rows)
            settings["fixed"] = locks.Locks(is_fixed, rows).as_dict(form)
        for name in _POLICIES:
            if settings.get(name) == STORED:
                rows = stored_run.read(stored, f"{name}/prob", form._sets.num_rows)
                errors = abs(form._sets.totals(rows) - 1)
                stored.require(errors.max(initial=0) < 1e-9, f"bad {name}")
                settings[name] = _as_policy(form, rows)
        solver = stored_keywords.rebuilt(cls, stored, settings, given)
        stored_run.fill(stored, solver._learner, len(solver._held))
        return solver


def _as_policy(form: SequenceForm, rows: Array) -> Any:
    if form._tree is None:
        return form._split(rows)
    return TablePolicy._on_tree(form.game, form._tree, rows)
