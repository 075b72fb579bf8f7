"""What every solver shares: rounds, locking, stops, progress, settings and saving."""

import functools
import io
import math
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from types import MappingProxyType
from typing import IO, Any, ClassVar, Self, TypeVar

import pyspiel

from open_spiel_localomd._game import memo
from open_spiel_localomd._game.drivers.choice import DriverChoice
from open_spiel_localomd._game.flat.tree import Allowance, needed_tree
from open_spiel_localomd._game.inspection import requirements
from open_spiel_localomd._game.loading import identity, pickling
from open_spiel_localomd._legacy import old_games
from open_spiel_localomd._legacy.archives.upgrade import upgrade
from open_spiel_localomd._policies import scoring
from open_spiel_localomd._policies.base import BasePolicy, Origin
from open_spiel_localomd._policies.tabular_members import Orders
from open_spiel_localomd._runtime import checks, interrupts, memory
from open_spiel_localomd._runtime import progress as bars
from open_spiel_localomd._runtime.pace import Pace
from open_spiel_localomd._runtime.process_group import ProcessGroup
from open_spiel_localomd._solvers import keywords, registry
from open_spiel_localomd._solvers.limits import Limits
from open_spiel_localomd._storage import checkpoint, files
from open_spiel_localomd._storage.checkpoint import Checkpoint, Contents

_Policy = TypeVar("_Policy", bound=BasePolicy)
_NO_INFOSTATES = (
    "This solver has no _infostates. Read the table's size from "
    "solver.information_sets and the policy from solver.average_policy(). To resume, "
    "use solver.save(path) and open_spiel_localomd.load(path)."
)


class Solver:
    """The base of the solver classes. It is not for subclassing outside the package.

    Reading a policy, evaluating and saving never change what training does next.
    Every method may be called from any thread.
    """

    _KEYWORDS: ClassVar[Mapping[str, keywords.Keyword]]
    _VERSION: ClassVar[int]  # Of its checkpoint.
    _POSITIONAL: ClassVar[tuple[str, ...]] = ()  # The keywords that need no name.
    _USUAL_ROUNDS: ClassVar[int] = 100_000  # What the command trains for by default.
    _PATIENCE: ClassVar[float] = interrupts.PATIENCE
    _group = ProcessGroup()  # The processes that train it together.

    epsilon = keywords.Unassignable("epsilon")
    _expl = keywords.Unassignable("_expl")
    avg_type = keywords.Unassignable("avg_type")

    def __init_subclass__(cls) -> None:
        for name in vars(cls).get("_KEYWORDS", ()):
            if not hasattr(cls, name):
                setattr(cls, name, keywords.Unassignable(name))
        if cls.__module__.startswith(__package__):
            keywords.declare(cls)

    def __init__(self, game: pyspiel.Game, *arguments: Any, **given: Any) -> None:
        """Each class has its own, which `keywords.declare` makes of its `_KEYWORDS`."""
        raise TypeError("Solver is only a base: use LocalOMDSolver or another of ours.")

    def _build(self, game: pyspiel.Game, given: Mapping[str, Any]) -> None:
        """A subclass then builds its learner, and writes its choices in `_settings`."""
        self._prepare(game, given)
        requirements.check_game(game)
        self._drivers = DriverChoice(game, self._settings["driver"], self._in_python())

    def _prepare(self, game: Any, given: Mapping[str, Any]) -> None:
        """The part that needs no OpenSpiel game."""
        self._settings = keywords.checked(type(self), given)
        self._game = game
        self._lock = threading.RLock()
        self._pace = Pace()
        self._orders = Orders()  # Its policies share this.
        self._live_origin = Origin(type(self).__name__, 0)  # And its live views this.
        self._scored = -1, math.nan  # The rounds at the latest NashConv, and that.

    def _in_python(self) -> str | None:
        """The name of a setting that needs the Python driver."""
        return None

    def _advance(self, rounds: int) -> None:
        """Plays rounds, with the lock taken and Ctrl-C held. 0 only prepares."""
        raise NotImplementedError

    def _contents(self) -> Contents:
        """The state for a checkpoint. The lock is held until it is written."""
        raise NotImplementedError

    @classmethod
    def _find_game(cls, stored: Checkpoint, game: Any, size: float) -> None:
        """Sets `stored.game`, and migrates the file. See `identity.resolve`."""
        stored.game = old_games.resolve(stored.header["game"], game, stored.path, size)
        with memo.unchanging(), checks.opening_a_file():
            upgrade(stored)

    @classmethod
    def _resumed(cls, stored: Checkpoint, given: Mapping[str, Any]) -> "Solver":
        """Builds a solver as its constructor would, and then sets its state."""
        raise NotImplementedError

    def average_policy(self) -> BasePolicy:
        """The policy that approaches equilibrium. It is a live view, as MCCFR's is."""
        raise NotImplementedError

    def current_policy(self) -> BasePolicy:
        """A live view of the policy that the next round starts from."""
        raise NotImplementedError

    @property
    def iterations(self) -> int:
        """Rounds finished."""
        raise NotImplementedError

    @property
    def episodes(self) -> int:
        """Episodes learned from. An exact solver plays none."""
        return 0

    @property
    def metrics(self) -> dict[str, float]:
        """Figures to watch or to log, as the last round has left them."""
        raise NotImplementedError

    def iteration(self) -> None:
        """Plays one round and learns from it."""
        with interrupts.held(self._PATIENCE):
            self._advance_alone(1)

    run_iteration = iteration  # The name on OpenSpiel's C++ solvers.

    def _advance_alone(self, rounds: int) -> None:
        with self._lock, memory.shortage_explained():
            self._advance(rounds)
            self._live_origin.iterations = self.iterations

    def run(self, iterations: int, progress: bool = False) -> None:
        """Plays many rounds. `progress` shows a bar.

        On one thread the result is bit for bit that of as many `iteration()` calls.
        Ctrl-C stops the run at the end of a round. `run(0)` only compiles.
        """
        rounds = checks.integer("iterations", iterations)
        with bars.bar(progress, self._status, total=rounds, unit=" rounds") as show:
            if not rounds:
                self._advance_alone(0)
            self._train(lambda played: (rounds - played, math.inf), show)

    def _train(
        self,
        allowed: Callable[[int], tuple[float, float]],
        show: Callable[[int], object],
    ) -> None:
        """The one training loop. It plays for a moment, and then others have a turn.

        `allowed` is told the rounds played, and says how many more may be played, and
        for how many seconds, before it is asked again. 0 rounds end the loop.
        """
        played = 0
        while (limits := allowed(played))[0] > 0:
            with interrupts.held(self._PATIENCE):
                span = self._pace.play(self._advance_alone, self.iterations, *limits)
            time.sleep(0)  # Locks are not fair: let a waiting reader in.
            played += span
            show(span)

    def _abandoning_rounds(
        self, is_stopped: Callable[[], object]
    ) -> AbstractContextManager[None]:
        """For a solver that can give up a long round."""
        return nullcontext()

    def _status(self) -> str:
        """For a progress bar."""
        return ""

    def _next_test(self) -> int:
        """The rounds after which `run_until` next measures NashConv."""
        return self.iterations + max(100, self.iterations // 10)

    def _latest_nash_conv(self) -> float:
        """`nash_conv`, measured once for a round, and with no warning of a bound."""
        with self._lock, checks.no_warnings():
            if self._scored[0] != self.iterations or memo.calls_python(self._game):
                self._scored = self.iterations, self.nash_conv()
            return self._scored[1]

    def _nash_conv_at_most(self) -> float:
        """For a solver that has an upper bound more cheaply."""
        return self._latest_nash_conv()

    @property
    def _payoff_size(self) -> float:
        return max(self._game.max_utility(), -self._game.min_utility())

    def run_until(
        self,
        nash_conv: float | None = None,
        seconds: float | None = None,
        progress: bool = False,
        *,
        iterations: int | None = None,
        callback: Callable[[], object] | None = None,
    ) -> bool:
        """Trains until the first of the limits. Returns whether it met `nash_conv`.

        NashConv is measured at set rounds, so a seed decides where that limit stops a
        run. If it is the only limit and seems out of reach, there is a warning, and the
        run ends once only rounding error is left. `seconds` leaves out compiling.
        `iterations` is a total, with the earlier ones. `callback` is called many times
        a second, and a true result ends the run.
        """
        limits = Limits(self, nash_conv, seconds, iterations, callback)
        memo.forget_if_mutable(self._game)
        self._advance_alone(0)
        limits.start_clock()
        bar = {"initial": self.iterations, "total": iterations, "unit": " rounds"}
        with (
            bars.bar(progress, self._status, **bar) as show,
            memo.unchanging(),
            self._abandoning_rounds(limits.is_stopped),
        ):
            self._train(limits.allowed, show)
        return limits.is_met

    def _origin(self) -> Origin:
        variant = self._settings.get("variant")
        name = type(self).__name__ + (f" ({variant})" if variant else "")
        return Origin(name, self.iterations)

    def _as_live_average(self, policy: _Policy) -> _Policy:
        policy._origin = self._live_origin
        policy._origin.iterations = self.iterations
        return policy

    def tabular_average_policy(self) -> pyspiel.Policy:
        """A snapshot for C++ tools, as on OpenSpiel's C++ solvers."""
        return self.average_policy().to_pyspiel()

    def _allowance(self) -> Allowance:
        """For a tree that the user asks for, to evaluate or to export on."""
        limit = max(self.memory_limit, memory.default_limit())
        return Allowance(self._settings["max_nodes"], limit)

    def nash_conv(self) -> float:
        """The exact NashConv of the average policy, in game units.

        Under imperfect recall it is an upper bound, and warns. It may have to walk
        the tree first, and raises if that exceeds `max_nodes`.
        """
        memo.forget_if_mutable(self._game)
        remedy = "measure solver.average_policy() with exploit or head_to_head"
        tree = needed_tree(
            self._game, self._allowance(), "nash_conv()", remedy, self._drivers
        )
        with self._lock:
            return scoring.nash_conv_on(self._game, tree, self.average_policy())

    @property
    def game(self) -> pyspiel.Game:
        return self._game

    @property
    def driver(self) -> str:
        """Who calls the game: "native", which is compiled code, or "python"."""
        return self._drivers.name

    @property
    def settings(self) -> Mapping[str, Any]:
        """The constructor's keywords, read-only, with the defaults resolved."""
        return MappingProxyType(dict(self._settings))

    @property
    def memory_limit(self) -> int:
        """The bytes past which training raises `MemoryLimitError`. It can be set."""
        return self._settings["memory_limit"]

    @memory_limit.setter
    def memory_limit(self, limit: int) -> None:
        self._set_limit(checks.integer("memory_limit", limit, 1))

    def _set_limit(self, limit: int) -> None:
        self._settings["memory_limit"] = limit

    @property
    def _infostates(self) -> Any:
        """Scripts for OpenSpiel's solvers read and assign this, so it must not pass."""
        raise AttributeError(_NO_INFOSTATES)

    @_infostates.setter
    def _infostates(self, _: Any) -> None:
        raise AttributeError(_NO_INFOSTATES)

    @functools.cached_property
    def _description(self) -> dict[str, Any]:
        return identity.describe(self._game)

    def _write(self, file: IO[bytes]) -> dict[str, Any]:
        """Writes a checkpoint, and returns the keywords that it could not hold."""
        with self._lock:
            contents = self._contents()
            header = {
                "version": self._VERSION,
                "solver": registry.name_of(self),
                "game": self._description,
            }
            stored = {k: v for k, v in self._settings.items() if k != "driver"}
            return checkpoint.write(file, header, stored, contents)

    def save(self, path: files.FilePath) -> None:
        """Writes a checkpoint for `load`. Failure leaves any earlier file whole."""
        with files.replacing(path) as file:
            self._write(file)

    def _for_copy(self, is_pickled: bool) -> Any:
        """What a copy is given as its game."""
        return (
            pickling.for_pickle(self._game, self._description)
            if is_pickled
            else self._game
        )

    def __deepcopy__(self, memo: dict[int, Any] | None = None) -> Self:
        file = io.BytesIO()
        given = {**self._write(file), "driver": self._settings["driver"]}
        return _restore(
            file, "the copied solver", self._for_copy(False), given, type(self)
        )

    __copy__ = __deepcopy__

    def __reduce__(self) -> tuple[Any, ...]:
        file = io.BytesIO()
        given = self._write(file)
        game = self._for_copy(is_pickled=True)
        return _restore, (file, "the copied solver", game, given, type(self))


# Users' pickles name this function and the solver classes: keep them importable here.
def _restore(
    file: IO[bytes],
    path: object,
    game: pyspiel.Game | None,
    given: Mapping[str, Any],
    subclass: type[Solver] | None = None,
    size: float = math.inf,
) -> Any:
    """`size` is that of `identity.resolve`."""
    file.seek(0)
    stored = Checkpoint(file, path, registry.versions())
    cls = registry.ALL[stored.header["solver"]].cls
    cls._find_game(stored, game, size)
    with memo.unchanging(), checks.opening_a_file():
        # A migration may have changed the solver.
        solver = registry.ALL[stored.header["solver"]].cls._resumed(stored, given)
    if subclass is not None and issubclass(subclass, type(solver)):
        solver.__class__ = subclass
    return solver


def load(path: files.FilePath, game: pyspiel.Game | None = None, **code: Any) -> Any:
    """Reads a checkpoint. Within one release, training goes on bit for bit.

    Pass `game` where it cannot be rebuilt from its name, or the form of arrays. It is
    checked against the file. A checkpoint holds no code, so pass again any function
    of your own, and a network's `opponent` that is no policy of ours. The
    same goes for your own `sampling` or `initial_policy` class, but only on a game
    too big to walk. You may also pass another `driver`, `device`, `threads` or
    `memory_limit`.

    >>> import tempfile
    >>> from open_spiel_localomd import LocalOMDSolver
    >>> solver = LocalOMDSolver(pyspiel.load_game("kuhn_poker"))
    >>> solver.run(100)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     solver.save(f"{folder}/run.ckpt")
    ...     load(f"{folder}/run.ckpt").iterations
    100
    """
    with files.expanded(path).open("rb") as file:
        return _restore(file, path, game, code, size=file.seek(0, io.SEEK_END))
