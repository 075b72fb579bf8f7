"""The text that `localomd` prints about each kind of solver."""

import functools
import time
from typing import Any

from open_spiel_localomd._cli import strategy_text
from open_spiel_localomd._game.flat.tree import tree_if_small
from open_spiel_localomd._game.inspection import traits
from open_spiel_localomd._measures.exploit import exploit
from open_spiel_localomd._measures.match import head_to_head
from open_spiel_localomd._policies import narrow
from open_spiel_localomd._reading.analysis import Analysis
from open_spiel_localomd._reading.evaluate import Evaluation
from open_spiel_localomd._runtime import memory, progress
from open_spiel_localomd._solvers.deep import DeepLocalOMDSolver
from open_spiel_localomd._solvers.growing import GrowingLocalOMDSolver
from open_spiel_localomd._solvers.on_form import FormSolver
from open_spiel_localomd._solvers.tabular import TabularSolver

_SMALL_GAME = 200  # The most actions in a strategy that is printed.
_TOO_LONG = "The strategy is too long to print: --output=FILE writes it."
_MATCH_EPISODES = 500
_MATCH_SECONDS = 2.0
_TOO_SLOW = "Episodes are too slow to sample the game's value: see --eval_episodes."


class Reporter:
    """Holds a solver and, if it fits, its game's tree. A subclass words its lines."""

    def __init__(
        self, solver: Any, opponent: Any, episodes: int | None, exact: bool
    ) -> None:
        """Unless NashConv must be `exact`, a walk stays within the memory limit."""
        self._solver = solver
        self._opponent = opponent
        self._given_episodes = episodes
        self.episode_seconds = 0.0  # What an episode has taken in training.
        allowance = solver._allowance()
        if not exact:
            allowance = allowance._replace(memory_limit=solver.memory_limit)
        own_tree = getattr(solver, "_tree", None)
        self.tree = own_tree or tree_if_small(solver.game, allowance, solver._drivers)

    @property
    def has_nash_conv(self) -> bool:
        return self.tree is not None

    def could_be_exact(self) -> bool:
        """Whether the solver samples a game that the exact solvers would take."""
        return False

    def heading(self) -> str:
        raise NotImplementedError

    def _figures(self) -> list[str]:
        raise NotImplementedError

    def line(self) -> str:
        return "  ".join([f"iteration {self._solver.iterations}", *self._figures()])

    def _size(self) -> list[str]:
        sets, megabytes = self._solver.information_sets, self._solver.memory / 1e6
        return [f"{sets:,} information sets", f"memory {megabytes:.1f} MB"]

    @functools.cached_property
    def _episodes(self) -> int:
        """Episodes in each seat: unless given, fewer or none where they are slow."""
        if self._given_episodes is not None:
            return self._given_episodes
        game = self._solver.game
        policy = self._solver.average_policy()
        is_slow = 8 * game.num_players() * self.episode_seconds > _MATCH_SECONDS
        if is_slow and self._solver.episodes:
            return 0  # Even the shortest matches would outlast a short run.
        head_to_head(game, policy, episodes=2)  # The first may have to compile.
        start = time.perf_counter()
        head_to_head(game, policy, self._opponent, episodes=2)
        affordable = 2 * _MATCH_SECONDS / (time.perf_counter() - start)
        return int(min(max(affordable, 2), _MATCH_EPISODES))

    def _matches(self, is_needed: bool = False) -> list[str]:
        """There is one against any opponent, or else if no other figure will do."""
        is_wanted = is_needed or self._opponent is not None
        return [self._match()] if is_wanted and self._episodes else []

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

    def lower_bound(self, episodes: int) -> str:
        solver = self._solver
        policy = solver.average_policy()
        found = exploit(solver.game, policy, episodes, progress=progress.on_terminal())
        by = f"{episodes:,} episodes of a {found.method}"
        return f"NashConv is at least {found} (95% CI), by {by}"

    @functools.cached_property
    def final_evaluation(self) -> Evaluation:
        """The report and the summary share it, once training has ended."""
        game, policy = self._solver.game, self._solver.average_policy()
        if self.tree is not None:
            return Evaluation(Analysis.of_whole(game, self.tree, policy))
        limits = memory.MOST_ENTRIES, "--report", "use --output"
        with narrow.explorer_of(game, policy, *limits) as explorer:
            return Evaluation(Analysis.of_reached(explorer, policy))

    def _value_without_tree(self) -> str:
        if not self._episodes:
            return _TOO_SLOW
        game, policy = self._solver.game, self._solver.average_policy()
        match = head_to_head(game, policy, policy, episodes=self._episodes)
        return strategy_text.value_line(game, match.seats)

    def _remarks(self, found: Evaluation) -> list[str]:
        return []

    def summary(self, is_saved: bool) -> list[str]:
        """The game's value and, for a small game, the strategy."""
        hint = [] if is_saved else [_TOO_LONG]
        if self.tree is None:
            return [self._value_without_tree(), *hint]
        game, found = self._solver.game, self.final_evaluation
        values = (f"{value:+.6g}" for value in found.values)
        lines = [strategy_text.value_line(game, values), *self._remarks(found)]
        sets = self.tree.infosets
        if sets.num_rows - sets.players > _SMALL_GAME:
            return [*lines, *hint]
        return [*lines, *strategy_text.lines(game, found.rows())]


class _OfSampler(Reporter):
    def could_be_exact(self) -> bool:
        return self.tree is not None and not self.tree.infosets.num_twins

    def _heading_on(self, where: str) -> str:
        solver = self._solver
        return f"{type(solver).__name__} on {where}, seed {solver.settings['seed']}"

    def _figures(self) -> list[str]:
        figures = [f"episodes {self._solver.episodes}"]
        if self.tree is not None:
            at_most = "at most " if self.tree.infosets.num_twins else ""
            figures.append(f"NashConv {at_most}{self._solver._latest_nash_conv():.6g}")
        return figures


class _OfTable(_OfSampler):
    def heading(self) -> str:
        if self._solver.engine == "tree":  # Which trains without a driver.
            return self._heading_on("the tree engine")
        return self._heading_on(f"the online engine, {self._solver.driver} driver")

    def _figures(self) -> list[str]:
        solver = self._solver
        figures = super()._figures()
        if solver.settings["track_regret"]:
            figures.append("regrets " + ", ".join(f"{r:.6g}" for r in solver.regrets()))
        if solver.engine == "tree":
            return [*figures, *self._matches()]
        return [*figures, *self._matches(is_needed=True), *self._size()]


class _OfNetwork(_OfSampler):
    def heading(self) -> str:
        settings = self._solver.settings
        where = "{device}, batches of {batch_size} episodes".format(**settings)
        first = self._heading_on(f"{where}, {self._solver.driver} driver")
        second = "It reads the {tensor} tensor. Features: {features}".format(**settings)
        return f"{first}\n{second}"

    def _figures(self) -> list[str]:
        metrics = self._solver.metrics.items()
        own = (f"{name.replace('_', ' ')} {value:.3g}" for name, value in metrics)
        return [*super()._figures(), *own, *self._matches(self.tree is None)]


class _OfExact(Reporter):
    def heading(self) -> str:
        solver = self._solver
        locked = len(solver._locked_sets)
        locks = f", {locked:,} of them locked" if locked else ""
        sets = solver.information_sets
        return f"{solver._origin().solver} on {sets:,} information sets{locks}"

    def _figures(self) -> list[str]:
        figure = f"NashConv {self._solver.nash_conv():.6g}"
        if self._solver._locked_sets:
            figure += " over the free decisions"
        if self._solver.settings["trust"] is not None:
            figure += " in the restricted game"
        return [figure, *self._matches()]

    def _remarks(self, found: Evaluation) -> list[str]:
        whole = f"NashConv {found.nash_conv:.6g}"
        if self._solver._locked_sets:
            return [f"{whole} if best responses may change the locked decisions too"]
        if self._solver.settings["trust"] is not None:
            return [f"{whole}, which is the risk that it takes"]
        return []


class _OfGrowing(Reporter):
    @property
    def has_nash_conv(self) -> bool:
        return True

    def heading(self) -> str:
        return f"{self._solver._origin().solver}, {self._solver.driver} driver"

    def _figures(self) -> list[str]:
        gap = f"NashConv {self._solver._nash_conv_at_most():.6g}"
        return [gap, self._solver._status(), *self._matches(), *self._size()]

    def _value_without_tree(self) -> str:
        return f"Game {self._solver._status()} for player 0, as proved"


def reporter_for(solver: Any) -> type[Reporter]:
    kinds = {
        TabularSolver: _OfTable,
        DeepLocalOMDSolver: _OfNetwork,
        FormSolver: _OfExact,
        GrowingLocalOMDSolver: _OfGrowing,
    }
    return next(own for kind, own in kinds.items() if isinstance(solver, kind))
