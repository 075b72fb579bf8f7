"""The text that `localomd` prints about a solver."""

import functools
import itertools
import math
import operator
import time
from collections.abc import Iterable, Iterator
from typing import Any

from open_spiel_localomd._game import labels
from open_spiel_localomd._game.drivers.choice import DriverChoice
from open_spiel_localomd._game.flat.tree import tree_if_small
from open_spiel_localomd._game.inspection import traits
from open_spiel_localomd._measures.exploit import exploit
from open_spiel_localomd._measures.match import head_to_head
from open_spiel_localomd._policies import narrow
from open_spiel_localomd._policies.names import one_line
from open_spiel_localomd._reading.analysis import Analysis
from open_spiel_localomd._reading.evaluate import Evaluation
from open_spiel_localomd._runtime import memory, progress
from open_spiel_localomd._solvers.growing import GrowingLocalOMDSolver
from open_spiel_localomd._solvers.on_form import FormSolver

_SMALL_GAME = 200  # The most actions in a strategy that is printed.
_TOO_LONG = "The strategy is too long to print: --output=FILE writes it."
_MATCH_EPISODES = 500
_MATCH_SECONDS = 2.0
_METRICS = {"critic_loss": "critic loss", "regret": "regret", "entropy": "entropy"}


class Reporter:
    """Holds a solver and, if it fits, its game's tree, for the lines of progress."""

    def __init__(
        self, solver: Any, opponent: Any, episodes: int | None, exact: bool
    ) -> None:
        """Unless NashConv must be `exact`, a walk stays within the memory limit."""
        self._solver = solver
        self._opponent = opponent
        self._given_episodes = episodes
        self._engine = solver.settings.get("engine")  # Only a sampling table has one.
        self._is_exact = isinstance(solver, FormSolver)
        self.grows = isinstance(solver, GrowingLocalOMDSolver)
        self._exploits = solver.settings.get("trust") is not None
        self._locked = len(solver._origin().locked)
        allowance = solver._allowance()
        if self._engine == "tree" or self._is_exact:
            allowance = allowance._replace(memory_limit=math.inf)
        elif not exact:
            allowance = allowance._replace(memory_limit=solver.memory_limit)
        drivers = DriverChoice(solver.game, solver.settings["driver"])
        self.episode_seconds = 0.0  # What an episode has taken in training.
        self.tree = tree_if_small(solver.game, allowance, drivers)

    @functools.cached_property
    def _episodes(self) -> int:
        """Episodes in each seat: unless given, fewer or none where they are slow."""
        if self._given_episodes is not None:
            return self._given_episodes
        game = self._solver.game
        policy = self._solver.average_policy()
        is_slow = 8 * game.num_players() * self.episode_seconds > _MATCH_SECONDS
        if is_slow and not self._is_exact:
            return 0  # Even the shortest matches would outlast a short run.
        head_to_head(game, policy, episodes=2)  # The first may have to compile.
        start = time.perf_counter()
        head_to_head(game, policy, self._opponent, episodes=2)
        affordable = 2 * _MATCH_SECONDS / (time.perf_counter() - start)
        return int(min(max(affordable, 2), _MATCH_EPISODES))

    def could_be_exact(self) -> bool:
        """Whether the solver samples a game that the exact solvers would take."""
        has_recall = self.tree is not None and not self.tree.infosets.num_twins
        return has_recall and not (self._is_exact or self.grows)

    def lower_bound(self, episodes: int) -> str:
        solver = self._solver
        policy = solver.average_policy()
        found = exploit(solver.game, policy, episodes, progress=progress.on_terminal())
        by = f"{episodes:,} episodes of a {found.method}"
        return f"NashConv is at least {found} (95% CI), by {by}"

    def heading(self) -> str:
        solver = self._solver
        if self._is_exact:
            locks = f", {self._locked:,} of them locked" * bool(self._locked)
            sets = solver.information_sets
            return f"{solver._origin().solver} on {sets:,} information sets{locks}"
        if self.grows:
            return f"{solver._origin().solver}, {solver.driver} driver"
        where = f"the {self._engine} engine"
        if self._engine is None:
            where = "{device}, batches of {batch_size} episodes".format(
                **solver.settings
            )
        if self._engine != "tree":  # Which trains without a driver.
            where += f", {solver.driver} driver"
        line = f"{type(solver).__name__} on {where}, seed {solver.settings['seed']}"
        if self._engine is None:
            line += "\nIt reads the {tensor} tensor. Features: {features}".format(
                **solver.settings
            )
        return line

    def line(self) -> str:
        solver = self._solver
        parts = [f"iteration {solver.iterations}"]
        if not (self._is_exact or self.grows):
            parts.append(f"episodes {solver.episodes}")
        if self.grows:
            parts += f"NashConv {solver._nash_conv_at_most():.6g}", solver._status()
        elif self.tree is not None:
            at_most = "at most " if self.tree.infosets.num_twins else ""
            free = " over the free decisions" * bool(self._locked)
            free += " in the restricted game" * self._exploits
            parts.append(f"NashConv {at_most}{solver._latest_nash_conv():.6g}{free}")
        if solver.settings.get("track_regret"):
            parts.append("regrets " + ", ".join(f"{r:.6g}" for r in solver.regrets()))
        metrics = solver.metrics
        for name, words in _METRICS.items():
            if name in metrics:
                parts.append(f"{words} {metrics[name]:.3g}")
        unmeasured = self._engine == "online" or (self.tree is None and not self.grows)
        if (unmeasured or self._opponent is not None) and self._episodes:
            parts.append(self._match())
        if self._engine == "online" or self.grows:
            parts.append(f"{solver.information_sets:,} information sets")
            parts.append(f"memory {solver.memory / 1e6:.1f} MB")
        return "  ".join(parts)

    def _match(self) -> str:
        """The return against the opponent or else uniform play, or with itself.

        In a cooperative game a uniform partner would hide what has been learned.
        """
        game = self._solver.game
        policy = self._solver.average_policy()
        if self._opponent is not None:
            others = self._opponent
            label = "against opponent"
        elif traits.of(game).is_cooperative:
            others = policy
            label = "in self-play"
        else:
            others = None
            label = "against uniform"
        match = head_to_head(game, policy, others, episodes=self._episodes)
        seats = ", ".join(f"seat {i} {seat}" for i, seat in enumerate(match.seats))
        return f"return {label} {match.overall} ({seats}; 95% CI)"

    def evaluation(self) -> Evaluation:
        solver = self._solver
        policy = solver.average_policy()
        if self.tree is None:
            limits = memory.MOST_ENTRIES, "--report", "use --output"
            with narrow.explorer_of(solver.game, policy, *limits) as explorer:
                return Evaluation(Analysis.of_reached(explorer, policy))
        return Evaluation(Analysis.of_whole(solver.game, self.tree, policy))

    def summary(self, is_saved: bool) -> list[str]:
        """The game's value and, for a small game, the strategy."""
        hint = [] if is_saved else [_TOO_LONG]
        if self.tree is None and self.grows:
            return [f"Game {self._solver._status()} for player 0, as proved", *hint]
        if self.tree is None:
            return [self._sampled_value(), *hint]
        found = self.evaluation()
        lines = [self._value_line(f"{value:+.6g}" for value in found.values)]
        if self._locked:
            whole = f"NashConv {found.nash_conv:.6g}"
            lines.append(
                f"{whole} if best responses may change the locked decisions too"
            )
        elif self._exploits:
            lines.append(
                f"NashConv {found.nash_conv:.6g}, which is the risk that it takes"
            )
        sets = self.tree.infosets
        if sets.num_rows - sets.players > _SMALL_GAME:
            return [*lines, *hint]
        return [*lines, *self._strategy(found.rows())]

    def _strategy(self, rows: list[dict[str, Any]]) -> Iterator[str]:
        set_of = operator.itemgetter(
            "player", "information_state", "set_name", "reached"
        )
        width = min(max((len(one_line(r["set_name"])) for r in rows), default=0), 40)
        if rows:
            yield "Average strategy:"
        for (player, _, name, reached), own in itertools.groupby(
            sorted(rows, key=set_of), set_of
        ):
            actions = list(own)
            parts = [
                f"player {player}{self._called(player)}",
                one_line(name).ljust(width),
            ]
            parts += (
                f"{one_line(r['action_name']) or r['action']} {r['probability']:.3f}"
                for r in actions
            )
            parts.append(
                "values " + " ".join(f"{r['action_value']:+.4g}" for r in actions)
            )
            yield "  ".join(["", *parts] + ["(never reached)"] * (not reached))

    def _sampled_value(self) -> str:
        if not self._episodes:
            return (
                "Episodes are too slow to sample the game's value: see --eval_episodes."
            )
        policy = self._solver.average_policy()
        match = head_to_head(self._solver.game, policy, policy, episodes=self._episodes)
        return self._value_line(match.seats)

    def _called(self, player: int) -> str:
        """A game file's name for a player, to follow its number."""
        own = labels.of(self._solver.game)
        return (
            f" ({one_line(own.players[player])})" if own and own.players[player] else ""
        )

    def _value_line(self, values: Iterable[object]) -> str:
        parts = (
            f"player {p} {value}{self._called(p)}" for p, value in enumerate(values)
        )
        return "Game value under the average policy: " + ", ".join(parts)
