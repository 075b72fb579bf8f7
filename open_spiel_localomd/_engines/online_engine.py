"""Plays pyspiel states, for games too big to walk.

Only a learner adds sets. A set that it has never reached still has the initial
policy, and so has every set after it. So once an opponent leaves the table, the rest
of its moves need no information-state string, the dearest call of an episode.
"""

import functools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pyspiel

from open_spiel_localomd._engines import growth, online_kernels, protocol
from open_spiel_localomd._engines.online_kernels import ASK, FILLED, UNIFORM
from open_spiel_localomd._engines.protocol import Method
from open_spiel_localomd._engines.table import Table
from open_spiel_localomd._game import support
from open_spiel_localomd._game.infosets import different_actions
from open_spiel_localomd._game.support import CHANCE
from open_spiel_localomd._jit import Array, Parked

# A state's probabilities, in the order of its legal actions.
Source = Callable[[pyspiel.State], list[float]]


class _Kernels(NamedTuple):
    parked: Parked
    decide: Callable[[int, bytes, int, int, int], int]
    draw: Callable[[], float]
    open_round: Callable[[], int]
    finish: Callable[[], bool]


class OnlineEngine:
    name = "online"
    nbytes = 0

    def __init__(
        self,
        game: pyspiel.Game,
        method: Method,
        table: Table,
        seed: int,
        sources: Mapping[str, Source],
    ) -> None:
        """`sources` fills the named columns of new sets; the rest start uniform."""
        self.clock = protocol.new_clock(seed)
        self.node_arrays: dict[str, Array] = {}
        self._game, self._table, self._sources = game, table, sources
        self._warned = table.infosets.num_twins > 0
        self._returns = np.zeros((1, game.num_players()))
        self._parents = np.zeros(game.num_players(), np.uint32)
        core = protocol.new_core(game, method, table, self.clock, steps=64)
        # Kept without the table's arrays, which grow in place only if unreferenced.
        self._core = core._replace(work=core.work._replace(stats=None, rows=None))  # type: ignore[arg-type]

    @functools.cached_property
    def _kernels(self) -> _Kernels:
        """Compiled on first use, so that the constructor never waits for it."""
        parked = Parked(self._run())
        return _Kernels(
            parked,
            parked.bind(online_kernels.decide, 0, b"", 0, 0, 0),
            parked.bind(online_kernels.draw),
            parked.bind(online_kernels.open_round),
            parked.bind(online_kernels.finish),
        )

    def _run(self) -> online_kernels.Run:
        table = self._table
        work = self._core.work._replace(stats=table.stats, rows=table.rows)
        core = self._core._replace(work=work)
        return online_kernels.Run(
            core, table.infosets.index, self._parents, self._returns
        )

    def play(self, rounds: int) -> None:
        """Plays rounds. After an exception the next call resumes the same round."""
        if self._kernels.parked.value is None:
            self._kernels.parked.hold(self._run())
        returns = self._returns[0].data
        for _ in range(rounds):
            for _ in range(self._kernels.open_round()):
                for player, value in enumerate(self._episode()):
                    returns[player] = value
                support.check_returns(self._kernels.finish())
        if not self._warned and self._table.infosets.num_twins:
            self._warned = True
            support.warn_of_imperfect_recall()

    def _episode(self) -> list[float]:
        decide, draw = self._kernels.decide, self._kernels.draw
        menu_of = self._table.infosets.menus.numbers.get
        new = ASK if self._sources else UNIFORM
        initial = self._sources.get("prob")
        off_table = set()
        state = self._game.new_initial_state()
        current_player, apply_action = state.current_player, state.apply_action
        legal_actions, information = state.legal_actions, state.information_state_string
        while True:
            player = current_player()
            if player < 0:
                if player != CHANCE:
                    return state.returns()
                apply_action(support.pick(state.chance_outcomes(), draw()))
                continue
            legal = legal_actions()
            if player not in off_table:
                key, menu = information().encode(), menu_of(tuple(legal), -1)
                choice = decide(player, key, menu, len(legal), new)
                if choice < online_kernels.UNSEEN:
                    choice = self._prepare(state, key, choice)
                if choice >= 0:
                    apply_action(legal[choice])
                    continue
                off_table.add(player)
            if initial is None:
                apply_action(legal[int(draw() * len(legal))])
            else:
                odds = list(zip(legal, initial(state), strict=True))
                apply_action(support.pick(odds, draw()))

    def _prepare(self, state: pyspiel.State, key: bytes, problem: int) -> int:
        """Does what `decide` could not, and asks it again."""
        player, legal = state.current_player(), tuple(state.legal_actions())
        menus = self._table.infosets.menus
        while problem < online_kernels.UNSEEN:
            if problem == online_kernels.CLASH:
                raise different_actions(player, key.decode())
            # One source can fill two columns, and may be slow to ask.
            answers = {ask: ask(state) for ask in dict.fromkeys(self._sources.values())}
            filled = {name: answers[ask] for name, ask in self._sources.items()}
            menu_bytes = 0 if legal in menus.numbers else menus.cost(legal)
            self._grow(len(legal), len(key), menu_bytes)
            menu = menus.number(legal, player, key.decode())
            self._fill(len(legal), filled)
            problem = self._kernels.decide(player, key, menu, len(legal), FILLED)
        return problem

    def _fill(self, count: int, filled: Mapping[str, list[float]]) -> None:
        """Writes the rows that the next new set will take."""
        first = self._table.infosets.num_rows
        for column in self._table.columns:
            if column.values == "distribution":
                values = filled.get(column.name, 1.0 / count)
                self._table.rows[column.name][first : first + count] = values

    def _grow(self, actions: int, key_bytes: int, menu_bytes: int) -> None:
        work = self._core.work
        if self._core.episodes["end"][self.clock["playing"][0]] == len(work.steps):
            work = work._replace(steps=np.concatenate([work.steps, work.steps]))
        if actions > len(work.vector):
            work = work._replace(vector=np.zeros(actions))
        self._kernels.parked.release()
        self._core = self._core._replace(work=work)
        growth.make_room(self._table, actions, key_bytes, menu_bytes)
        self._kernels.parked.hold(self._run())
