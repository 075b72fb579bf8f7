"""The interface that every solver shares."""

import functools
import io
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import IO, Any, ClassVar

import pyspiel

from open_spiel_localomd import _checks
from open_spiel_localomd._game import evaluation, support
from open_spiel_localomd._game.infosets import InfoSets, Menus
from open_spiel_localomd._game.tree import (
    Tree,
    flatten,
    tree_if_small,
)
from open_spiel_localomd._policies import reading
from open_spiel_localomd._policies.sources import Live
from open_spiel_localomd._policies.table_policy import (
    TablePolicy,
    check_picklable,
    rows_on,
)
from open_spiel_localomd._solvers import checkpoint
from open_spiel_localomd._solvers.training import Recipe, Training
from open_spiel_localomd._storage import files
from open_spiel_localomd._storage.files import FilePath

ENGINES = ("auto", "tree", "online")

# The solver classes, by the name that checkpoints and flags use.
CLASSES: dict[str, type["Solver"]] = {}


def _find_tree(
    game: pyspiel.Game, engine: str, max_nodes: int, needs: Mapping[str, str]
) -> Tree | None:
    """The tree if its engine is to run. `needs` maps what needs it to a remedy."""
    if needs:
        need, remedy = next(iter(needs.items()))
        if engine == "online":
            raise ValueError(
                f"{need} needs the whole tree, which engine='online' does not have: "
                f"{remedy}, or use engine='tree'."
            )
        return flatten(game, max_nodes, need, remedy)
    if engine == "tree":
        return flatten(game, max_nodes, "engine='tree'", "use engine='online'")
    return tree_if_small(game, max_nodes) if engine == "auto" else None


class Solver:
    """The base of the solver classes. It is not for subclassing outside the package.

    Reading a policy, evaluating and saving never change what training does next.
    Every method may be called from any thread.
    """

    _name: ClassVar[str]
    _stored_sets: InfoSets | None = None  # Set before `__init__`, when loading.

    def __init_subclass__(cls, name: str | None = None) -> None:
        if name is not None:
            cls._name = name
            CLASSES[name] = cls

    def _start(
        self,
        game: pyspiel.Game,
        make_recipe: Callable[[Tree | None], Recipe],
        needs_tree: Mapping[str, str],
        *,
        seed: int | None,
        engine: str,
        max_nodes: int,
        memory_limit: int,
        track_regret: bool,
    ) -> None:
        support.check_game(game)
        common: dict[str, Any] = {
            "engine": _checks.choice("engine", engine, ENGINES),
            "max_nodes": _checks.integer("max_nodes", max_nodes, 1),
            "memory_limit": _checks.integer("memory_limit", memory_limit, 1),
            "track_regret": _checks.switch("track_regret", track_regret, False),
            "seed": _checks.seed(seed),
        }
        if track_regret:
            needs_tree = {**needs_tree, "track_regret": "measure with head_to_head"}
        tree = _find_tree(game, engine, common["max_nodes"], needs_tree)
        infosets, self._stored_sets = self._stored_sets, None
        if tree is not None:
            infosets = tree.infosets
        elif infosets is None:
            infosets = InfoSets.from_lists(game.num_players(), Menus())
        common["engine"] = "online" if tree is None else "tree"
        self._training = Training(game, tree, infosets, make_recipe(tree), common)
        self._lock, self._hooks = self._training.table.lock, self._training.hooks
        self._play_one = functools.partial(self._training.engine.play, 1)
        self._policies: dict[bool, TablePolicy] = {}
        support.warn_of_limits(game)
        if infosets.num_twins:
            support.warn_of_imperfect_recall()

    def iteration(self) -> None:
        """Plays one round and learns from it."""
        if self._hooks:
            self._training.advance(1)
            return
        try:  # Not `with`, which costs as much as a third of a small game's round.
            self._lock.acquire()
            self._play_one()
        finally:
            try:  # noqa: SIM105
                self._lock.release()
            except RuntimeError:  # Ctrl-C came while waiting for the lock.
                pass

    run_iteration = iteration  # The name on OpenSpiel's C++ solvers.

    def run(self, iterations: int, progress: bool = False) -> None:
        """Plays many rounds, with bit for bit the result of `iteration()` calls.

        `progress` shows a bar. Ctrl-C stops the run at the end of a round.
        """
        iterations = _checks.integer("iterations", iterations)
        if not progress:
            self._training.run(iterations, lambda _: None)
            return
        from tqdm.auto import tqdm  # Here, to keep it out of start-up.

        with tqdm(total=iterations, unit=" rounds", unit_scale=True) as bar:
            self._training.run(iterations, bar.update)

    def average_policy(self) -> TablePolicy:
        """A live view of the average policy: the one that approaches equilibrium."""
        return self._policy(averaged=True)

    def current_policy(self) -> TablePolicy:
        """A live view of the policy that the next round starts from."""
        return self._policy(averaged=False)

    def _policy(self, averaged: bool) -> TablePolicy:
        if averaged not in self._policies:
            training = self._training
            complete = training.tree is not None
            initial = self.settings.get("initial_policy")
            self._policies[averaged] = TablePolicy(
                training.game,
                Live(training.table, averaged),
                complete,
                initial if reading.is_policy(initial) and not complete else None,
                training.settings["max_nodes"],
            )
        return self._policies[averaged]

    def nash_conv(self) -> float:
        """The exact NashConv of the average policy, in game units.

        Under imperfect recall it is an upper bound, and warns. On the online engine
        it walks the tree first, and raises if that exceeds `max_nodes`.
        """
        remedy = "measure progress with head_to_head(game, solver.average_policy())"
        tree = flatten(self.game, self.settings["max_nodes"], "nash_conv()", remedy)
        if tree.infosets.num_twins:
            _checks.warn(
                "The game has imperfect recall, so nash_conv() is an upper bound, not "
                "exact: its best responses remember their own moves."
            )
        with self._lock:
            rows = rows_on(self.game, tree, self.average_policy(), "The policy")
        return evaluation.nash_conv(tree, rows)

    def regrets(self) -> list[float]:
        """Each player's true regret so far in game units, given `track_regret=True`.

        Rounds are weighted as in the average policy, with weights that sum to
        `iterations`. In a two-player zero-sum game the regrets then sum to
        `iterations * nash_conv()`.
        """
        if self._training.meter is None:
            raise ValueError(
                "Regret is not measured unless you pass track_regret=True."
            )
        with self._lock:
            return self._training.meter.regrets(self.iterations)

    @property
    def game(self) -> pyspiel.Game:
        return self._training.game

    @property
    def iterations(self) -> int:
        """Rounds finished."""
        return self._training.rounds

    @property
    def episodes(self) -> int:
        """Episodes learned from."""
        with self._lock:
            partial = self._training.engine.clock["learned"].item()
            return self.iterations * self._training.episodes_per_round + partial

    @property
    def engine(self) -> str:
        """The engine that runs: "tree" or "online"."""
        return self._training.engine.name

    @property
    def settings(self) -> Mapping[str, Any]:
        """The constructor's keywords, read-only, with the defaults resolved."""
        return MappingProxyType(self._training.settings)

    @property
    def information_sets(self) -> int:
        """How many information sets the tables hold."""
        return len(self._training.table.infosets)

    @property
    def memory(self) -> int:
        """The bytes held by the tables, and by the tree if there is one."""
        with self._lock:
            return self._training.table.nbytes + self._training.engine.nbytes

    @property
    def memory_limit(self) -> int:
        """The bytes past which training raises `MemoryLimitError`. It can be set."""
        return self._training.table.memory_limit

    @memory_limit.setter
    def memory_limit(self, limit: int) -> None:
        limit = _checks.integer("memory_limit", limit, 1)
        self._training.settings["memory_limit"] = limit
        self._training.table.memory_limit = limit

    def save(self, path: FilePath) -> None:
        """Writes a checkpoint for `load`. Failure leaves any earlier file whole."""
        with files.replacing(path) as file:
            checkpoint.write(file, self._name, self._training)

    def _dumped(self, game: pyspiel.Game | None) -> tuple[Any, ...]:
        """The arguments with which `_restore` makes a copy."""
        file = io.BytesIO()
        code = checkpoint.write(file, self._name, self._training)
        return file, "the copied solver", game, code, type(self)

    def __deepcopy__(self, memo: dict[int, Any] | None = None) -> "Solver":
        return _restore(*self._dumped(self.game))  # Games never change: share it.

    __copy__ = __deepcopy__

    def __reduce__(self) -> tuple[Any, ...]:
        check_picklable(self._training.game_description)
        return _restore, self._dumped(None)


# Users' pickles name this function and the solver classes: keep them importable here.
def _restore(
    file: IO[bytes],
    path: object,
    game: pyspiel.Game | None,
    code: Mapping[str, Any],
    subclass: type[Solver] | None = None,
) -> Solver:
    file.seek(0)
    stored = checkpoint.Checkpoint(file, path, game)
    if stored.solver not in CLASSES:
        raise ValueError(
            f"{path} holds an unknown solver, {stored.solver!r}: upgrade "
            "open_spiel_localomd to a newer release."
        )
    cls: Any = CLASSES[stored.solver]
    keywords = stored.keywords(code)
    solver = cls.__new__(subclass or cls)
    solver._stored_sets = stored.infosets
    try:
        with _checks.no_warnings():
            cls.__init__(solver, stored.game, **keywords)
    except (TypeError, ValueError) as error:
        if code:  # The fault may well be in what the user has just passed.
            raise
        raise files.damaged(path, f"bad settings: {error}") from error
    stored.fill(solver._training)
    return solver


def load(path: FilePath, game: pyspiel.Game | None = None, **code: Any) -> Solver:
    """Reads a checkpoint. Training goes on bit for bit as if it had never stopped.

    Pass `game` where it cannot be rebuilt from its name; it is checked against the
    file. A checkpoint holds no code, so pass again a `rate` function of your own.
    The same goes for your own `sampling` or `initial_policy` class, but only on a
    game too big to walk.

    >>> import tempfile
    >>> from open_spiel_localomd import LocalOMDSolver
    >>> solver = LocalOMDSolver(pyspiel.load_game("kuhn_poker"))
    >>> solver.run(100)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     solver.save(f"{folder}/run.ckpt")
    ...     load(f"{folder}/run.ckpt").iterations
    100
    """
    with open(path, "rb") as file:
        return _restore(file, path, game, code)
