"""Plays the game itself, for games too big to walk, and adds sets as it meets them."""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pyspiel

from open_spiel_localomd._game import memo
from open_spiel_localomd._game.drivers.base import Driver, read
from open_spiel_localomd._game.drivers.choice import DriverChoice
from open_spiel_localomd._game.flat import index
from open_spiel_localomd._game.flat.infosets import InfoSets
from open_spiel_localomd._game.inspection import requirements, traits
from open_spiel_localomd._game.kinds import set_name
from open_spiel_localomd._policies import priors
from open_spiel_localomd._rules import base
from open_spiel_localomd._rules.base import Work
from open_spiel_localomd._runtime import compiling, memory, team
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.jit import Parked, Part, Ref
from open_spiel_localomd._tabular.algorithm import Algorithm
from open_spiel_localomd._tabular.average import settle
from open_spiel_localomd._tabular.engine import Engine
from open_spiel_localomd._tabular.online import (
    admitting,
    auditing,
    batches,
    playing,
    pool,
    rollouts,
)
from open_spiel_localomd._tabular.online.grown_tree import GrownTree

_TREE_SHARE = 1 / 2  # The grown tree stops at this share of the memory limit.
# A Python game is audited whenever its rounds double, by one replay for so many rounds.
_FIRST_AUDIT = 1024
_ROUNDS_PER_REPLAY = 64
_UNIFORM = priors.uniform()
_PLAYING_JOBS = (
    playing.play_within,
    playing.play_out,
    admitting.admit,
    admitting.grow,
    admitting.credit,
)


class _Learner(NamedTuple):
    """All that depends on the rule. Only this is compiled again for each one."""

    rule: Part
    work: Work
    episodes: Array
    sets: Array
    used: Array  # Of the index.
    vectors: Array


def _review(ref: Ref, e: int) -> int:
    base.review(ref[0].rule, ref[0].work, ref[0].episodes[e])
    return 0


def _learn(ref: Ref, e: int) -> int:
    learner = ref[0]
    own = learner.vectors[e * len(learner.vectors) // len(learner.episodes)]
    work = base.with_vector(learner.work, own)
    episode = learner.episodes[e]
    if learner.used[0].keying < index.FORGETFUL:
        for i in range(episode.start, episode.end):
            step = base.read_step(work, i)
            if step.player >= 0 and base.learns(episode, step.player):
                settle(work, step, learner.sets[step.set].parent)
    base.learn(learner.rule, work, episode)
    return 0


class _ParkedState(NamedTuple):
    """The engine's arrays, at addresses that compiled code reads them from."""

    learner: Parked
    online: Parked
    pool: Parked


def _exported(online: Parked, jobs: Iterable[Callable[..., int]]) -> dict[str, int]:
    """Compiles each job, and gives its address by its name."""
    return {job.__name__: online.export(job, 0, 0) for job in jobs}


def _compile_learning(algorithm: Algorithm) -> None:
    """Compiles all but `_PLAYING_JOBS`, in an engine that will never play."""
    game = compiling.stand_in_game()
    drivers = DriverChoice(game, "python")
    limit = memory.default_limit()
    engine = OnlineEngine(game, algorithm, seed=0, memory_limit=limit, drivers=drivers)
    learner, online = map(Parked, engine._compiled_forms(engine._driver))
    jobs = {job.__name__: 0 for job in _PLAYING_JOBS}
    jobs |= _exported(online, [admitting.add_sets])
    engine._start_pool(engine._driver, learner, online, jobs)


class OnlineEngine(Engine):
    """Holds a table and a grown tree that both grow, and the driver that plays.

    Rounds run in compiled code, which cannot allocate or raise. It returns a status
    when it needs either, `_mend` does what is needed, and the round goes on.
    """

    name = "online"

    def __init__(
        self,
        game: pyspiel.Game,
        algorithm: Algorithm,
        seed: int,
        memory_limit: int,
        drivers: DriverChoice,
        threads: int = 1,
        max_nodes: int = 0,
        absent: Sequence[int] = (),
    ) -> None:
        """The `absent` players never have a set in the table."""
        batch = batches.longest_batch(threads)
        infosets = InfoSets(game.num_players(), algorithm.keying)
        super().__init__(game, algorithm, seed, memory_limit, infosets, batch)
        self._drivers = drivers
        self._threads = threads
        self._max_nodes = max_nodes
        self._game = game
        self.traits = traits.of(game)  # What its audits find must last for the run.
        self._audit_at = _FIRST_AUDIT
        self._absent = sum(1 << player for player in absent if player < 63)
        self._players = game.num_players()
        episodes = len(self._episodes)
        learners = self._players if algorithm.stratified else 0
        self.grown_tree = GrownTree(
            algorithm.channels, learners, algorithm.opposed, seed
        )
        self._rollouts = np.zeros(episodes, rollouts.ROLLOUT)
        self._board = np.zeros(pool.BOARD, np.int64)
        self._need = np.zeros(1, batches.NEED)
        self._room = {"steps": 32, "notes": 512, "width": 16}  # For each episode.
        self._pool: pool.Pool
        self._parked: _ParkedState | None = None
        self._limit = 0  # The memory limit under which the arrays were parked, or 0.
        self._recalls = True  # Whether imperfect recall is yet to be warned of.

    @property
    def nbytes(self) -> int:
        return self.grown_tree.nbytes

    def history_arrays(self) -> dict[str, Array]:
        return self.grown_tree.arrays()

    @functools.cached_property
    def _driver(self) -> Driver:
        """Opened on first use, so that the constructor never waits for a compiler."""
        return self._drivers.open(self._threads, self.algorithm.own_views)

    def _compiled_forms(self, driver: Driver) -> tuple[_Learner, rollouts.Online]:
        table = self.table
        algorithm = self.algorithm
        episodes = len(self._episodes)
        grown = self.grown_tree.grown
        room = self._room
        steps = np.zeros(episodes * room["steps"], base.STEP)
        # 16 more than is needed, to keep two learners' in different cache lines.
        vectors = np.zeros((len(algorithm.episodes), room["width"] + 16))
        waits = algorithm.simultaneous or self.batch > 1
        work = Work(
            table.stats,
            table.rows,
            steps,
            self._losses,
            vectors[0],
            grown.values,
            grown.numbers,
            np.zeros((len(steps) if waits and algorithm.channels else 0, 3)),
            np.zeros((0, 0)),
        )
        sets = table.infosets.index
        has = table.rows.dtype.names or ()
        sampler = table.rows["sampler" if "sampler" in has else "prob"]
        online = rollouts.Online(
            handle=driver.handle,
            key_view=algorithm.key_view,
            absent=self._absent,
            schedule=self._schedule(),
            sets=sets,
            prob=table.rows["prob"],
            sampler=sampler,
            given=table.rows["given"] if "given" in has else sampler,
            visits=table.stats["visits"],
            initial=algorithm.initial.get("prob", _UNIFORM),
            sampling=algorithm.initial.get("sampler", _UNIFORM),
            grown=grown,
            steps=steps,
            rollouts=self._rollouts,
            notes=np.zeros((episodes, room["notes"]), np.int64),
            parents=np.zeros((episodes, self._players), np.int64),
            returns=np.zeros((episodes, self._players)),
        )
        learner = _Learner(
            algorithm.rule, work, self._episodes, sets.sets, sets.used, vectors
        )
        return learner, online

    def _hand_over_arrays(self) -> None:
        """Gives compiled code the arrays as they are now. They move as they grow."""
        max_nodes = self._max_nodes
        if self.traits.has_own_randomness:
            max_nodes = 0
        tree_bytes = int(_TREE_SHARE * self.memory_limit)
        self.grown_tree.set_limit(max_nodes, tree_bytes, self._players)
        if self._parked is None:
            self._prepare_first_round()
        else:
            learner, online = self._compiled_forms(self._driver)
            self._pool = self._pool._replace(vectors=learner.vectors)
            self._parked.learner.hold(learner)
            self._parked.online.hold(online)
            self._parked.pool.hold(self._pool)
        self._limit = self.memory_limit

    def _prepare_first_round(self) -> None:
        """Takes in the table, which may be a checkpoint's, and compiles the kernels."""
        infosets = self.table.infosets
        widest = int(infosets.list_sizes.max(initial=0))
        self._room["width"] = max(self._room["width"], widest)
        self._recalls = not infosets.forgets

        # The helper gets the types of the algorithm's parts, and no code of the user's.
        bare = dataclasses.replace(self.algorithm, initial={}, hooks=(), own_views=())
        with compiling.meanwhile(_compile_learning, bare):
            learner, online = map(Parked, self._compiled_forms(self._driver))
            jobs = _exported(online, _PLAYING_JOBS)
        jobs |= _exported(online, [admitting.add_sets])
        self._start_pool(self._driver, learner, online, jobs)

    def _start_pool(
        self, driver: Driver, learner: Parked, online: Parked, jobs: dict[str, int]
    ) -> None:
        """`jobs` has the addresses of `_PLAYING_JOBS` and of `add_sets`."""
        self._pool = pool.Pool(
            team=team.new_team(team.usable_threads(driver.threads)),
            longest=self.batch,
            board=self._board,
            need=self._need,
            online=online.address,
            **jobs,
            learner=learner.address,
            review=learner.export(_review, 0),
            learn=learner.export(_learn, 0),
            vectors=learner.value.vectors,
        )
        self._parked = _ParkedState(
            learner=learner, online=online, pool=Parked(self._pool)
        )
        self._work = self._parked.pool.bind(batches.work, online, 0, 0, 0)

    def play(self, rounds: int) -> None:
        until = self._rounds.item() + rounds
        while True:
            if self._limit != self.memory_limit:
                self._hand_over_arrays()
            if rounds > 1:
                status = team.run_together(self._pool.team, self._work, until, 0)
            else:  # One round has no stages to share.
                status = self._work(0, until, 1)
            if status == rollouts.DONE:
                break
            with memory.shortage_explained():
                self._mend(status)
        if self._recalls and self.table.infosets.forgets:
            self._recalls = False
            # A frozen draw leads to sets by the wrong moves, and so looks like it.
            if not self._audit(lambda g: auditing.some_ends(g, _FIRST_AUDIT)):
                requirements.warn_of_imperfect_recall()
        if until >= self._audit_at:
            self._audit_at = 2 * until
            self._check_declared_sum()
            self._audit(lambda g: auditing.some_ends(g, until // _ROUNDS_PER_REPLAY))

    def _revise(self, **facts: bool) -> None:
        self.traits = self.traits.but(**facts)
        traits.revised(self._game, **facts)

    def _check_declared_sum(self) -> None:
        """Training may reach leaves that the probes of uniform play have missed."""
        grown = self.grown_tree
        if grown.opposed and self.traits.contradict_declared_sum(grown.returns()):
            self._revise(breaks_declared_sum=True)
            grown.opposed = self._limit = 0
            requirements.warn_of_broken_sum(self._game)

    def _audit(self, ends: Callable[[GrownTree], Iterable[int]]) -> bool:
        """Looks for a draw of a Python game's own, and gives up the tree at one."""
        game = self._game
        grown = self.grown_tree
        if len(grown) == 1 or not memo.calls_python(game):
            return False
        if auditing.still_holds(game, grown, self.table.infosets, ends(grown)):
            return False
        self._revise(has_own_randomness=True)
        grown.cut_down()
        self._limit = 0
        requirements.warn_of_own_randomness(game)
        return True

    def _mend(self, status: int) -> None:
        """Does what compiled code could not, or raises its error."""
        rollout = self._rollouts[self._need["episode"].item()]
        if status == rollouts.REFUSED:
            try:
                self._driver.refuse(int(rollout["packet"]), int(rollout["thread"]))
            except Exception:  # The tree may have led the game astray.
                if self._audit(lambda _: [int(rollout["node"])] * _ROUNDS_PER_REPLAY):
                    return
                raise
        if status == rollouts.NO_ANSWER:
            player, _, key = read(int(rollout["packet"]))
            raise ValueError(
                f"A policy that you gave has no answer at the "
                f"{set_name(player, key.decode())}: pass a policy for this game."
            )
        self._limit = 0
        assert self._parked is not None
        self._parked.learner.release()  # Arrays grow in place only if unreferenced.
        self._parked.online.release()
        if status == rollouts.NEEDS_TABLE:
            sizes = ("sets", "rows", "text", "nodes", "numbers", "width")
            self._grow(**{name: self._need[name].item() for name in sizes})
        else:
            self._room["steps" if status == rollouts.NEEDS_STEPS else "notes"] *= 2

    def _grow(
        self, sets: int, rows: int, text: int, nodes: int, numbers: int, width: int
    ) -> None:
        """Grows the arrays that are full, or raises `MemoryLimitError`."""
        table = self.table
        infosets = self.table.infosets
        growth = memory.Growth()
        if infosets.num_rows + rows > memory.MOST_ENTRIES:
            raise memory.MemoryLimitError(
                "The table has as many actions as it can number. Nothing learned is "
                "lost, but to train on needs a smaller game or an abstraction."
            )
        self._room["width"] = max(self._room["width"], width)
        growth.need(
            table, {"stats": len(infosets) + sets, "rows": infosets.num_rows + rows}
        )
        infosets.plan_growth(growth, sets, rows, text)
        self.grown_tree.plan_growth(growth, nodes, numbers)
        if growth.nbytes:
            self.check_room(growth.nbytes)
        growth.apply()
        infosets.rehash(sets)
