"""A sequence-form double oracle (Bošanský et al. 2014), with our exact step inside.

A round solves the restricted game, computes both best responses in the whole game, and
admits their actions. docs/growing.md gives the reasons for the constants.
"""

from typing import NamedTuple

import numpy as np

from open_spiel_localomd._exact import layout
from open_spiel_localomd._exact.local_omd import RestartedLocalOMD
from open_spiel_localomd._exact.locks import Locks
from open_spiel_localomd._game.explored.allowed import admit
from open_spiel_localomd._game.explored.explorer import Explorer
from open_spiel_localomd._game.explored.seen import MIXED
from open_spiel_localomd._growing import restricted
from open_spiel_localomd._growing.strategies import Strategy, probabilities_at
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.jit import kernel

_SHARE = 0.1  # The restricted game is solved to this share of the least NashConv.
_DROPPED = 0.6  # A probability goes if it is below this times that target,
_MOST_DROPPED = 0.03  # and below this. Both are relative to the set's largest.
_TRIALS = 2.0  # The odds that a set tries an action, over NashConv.
_ROOM = 20  # The histories that a game may have for trials, over NashConv and rounds².
_SOLVED = 1e-13  # Below this, NashConv is rounding error.
# In all those, NashConv is a share of the payoffs' span.
_FIRST_ITERATION = 25
_LEAST_ITERATIONS = 25
_MOST_ITERATIONS = 2000


class Learned(NamedTuple):
    """What the exact step carries from one restricted game to the next."""

    rows: Array  # Those of the whole game.
    squares: Array
    advantages: Array
    clock: int  # The iteration from which its schedule goes on.


class _WithoutMistakes(RestartedLocalOMD):
    def _mistakes(self, done: int) -> float:
        return 0.0


@kernel
def _admit_choices(visited: Array, parents: Array, notes: Array, rows: Array) -> None:
    """Those of the response, and of its play from each set that is wanted already."""
    for x in visited:
        note = notes[x]
        above = notes[note.above]
        follows = above.is_wanted and above.first + above.choice == parents[x]
        if note.above < 0 or follows:
            note.is_wanted = True
        if note.is_wanted:
            admit(rows, note, note.choice)
        elif note.only != MIXED:
            note.only = note.choice


class DoubleOracle:
    """A round may be abandoned at any point. The best strategies only ever improve."""

    def __init__(self, explorer: Explorer) -> None:
        self.explorer = explorer
        self.rounds = 0
        self.histories = 0  # In the restricted game.
        self.best = [Strategy.unmeasured()] * 2
        self.learned = Learned(
            np.zeros(0, int), np.zeros(0), np.zeros(0), _FIRST_ITERATION
        )

    def bounds(self) -> tuple[float, float]:
        """Of player 0's value."""
        if self.explorer.fault is not None:  # What it has pruned may be false too.
            raise self.explorer.fault
        rules = self.explorer.rules
        low, high = rules.least + self.best[0].loss, rules.greatest - self.best[1].loss
        return min(low, high), max(low, high)  # Rounding may have crossed them.

    def gap(self) -> float:
        low, high = self.bounds()
        return high - low

    def _share(self) -> float:
        return min(self.gap() / self.explorer.rules.scale, 1.0)

    def _has_room(self) -> bool:
        """Whether many rounds have grown little. Trials then go anywhere, and stay."""
        return self.histories < _ROOM * self._share() * self.rounds**2

    def is_solved(self) -> bool:
        return self._share() <= _SOLVED

    def play_round(self) -> None:
        if not self.is_solved():
            self._solve()
            self._respond()
        self.rounds += 1

    def _learner(self) -> tuple[RestartedLocalOMD, Array]:
        """On the restricted game, with the whole game's row for each sequence."""
        form, rows, self.histories = restricted.build(self.explorer)
        game = layout.lay_out(form, Locks.none(form))
        rows = rows[game.rows]
        start = np.where(rows < 2, 1.0, self.explorer.rows["prob"][rows])
        learner = _WithoutMistakes(game, start, is_warm=False)
        _, old, new = np.intersect1d(self.learned.rows, rows, True, return_indices=True)
        learner.learned["squares"][new] = self.learned.squares[old]
        learner.learned["advantages"][new] = self.learned.advantages[old]
        learner.head_start = self.learned.clock
        return learner, rows

    def _solve(self) -> None:
        learner, rows = self._learner()
        share = _SHARE * self._share()
        target = share * self.explorer.rules.scale
        learner.play(_LEAST_ITERATIONS)
        while learner.bound() > target and learner.rounds < _MOST_ITERATIONS:
            if self.explorer.is_stopped():
                break
            learner.play(learner.next_score() - learner.rounds)

        has_failed = learner.bound() > target
        is_stuck = has_failed and not learner.is_own  # The same start would fail again.
        best = learner.now.strategy if is_stuck else learner.learned["best"]
        least = min(_DROPPED * share, _MOST_DROPPED) * learner.by_set(np.maximum, best)
        strategy = learner.normalised(best * (best >= least))
        whole = self.explorer.rows
        whole["prob"][rows] = strategy
        failed_trials = rows[(whole["is_on_trial"][rows] > 0) & (strategy == 0)]
        if not self._has_room():
            whole[failed_trials] = 0

        sums = learner.learned["squares"], learner.learned["advantages"]
        clock = learner.head_start + learner.rounds if has_failed else _FIRST_ITERATION
        self.learned = Learned(rows, *sums, clock)

    def _respond(self) -> None:
        explorer = self.explorer
        best, visited, consulted = self.best.copy(), [], []
        for player in range(2):
            loss = explorer.least_loss(1 - player, is_played=True)
            visited.append(explorer.visited[: explorer.count("visited")].copy())
            sets = np.sort(explorer.consulted[: explorer.count("consulted")])
            consulted.append(sets)
            if loss > best[player].loss or not self.rounds:
                found = probabilities_at(sets, explorer.notes, explorer.rows)
                best[player] = Strategy(loss, sets, found)
        self.best = best
        parents = explorer.infosets.sets["parent"]
        _admit_choices(np.concatenate(visited), parents, explorer.notes, explorer.rows)
        everywhere = np.arange(len(explorer.infosets))
        self._start_trials(
            everywhere if self._has_room() else np.concatenate(consulted)
        )

    def _start_trials(self, sets: Array) -> None:
        """Some of these sets get a random action, for as long as they play it.

        Responses alone add a line a round, which is slow if the equilibrium is wide.
        """
        rng = np.random.default_rng(self.rounds)
        is_tried = rng.random(len(sets)) < _TRIALS * self._share()
        notes = self.explorer.notes[sets[is_tried]]
        notes = notes[notes["only"] == MIXED]
        rows = notes["first"] + rng.integers(notes["count"])
        whole = self.explorer.rows
        whole[rows[whole["is_allowed"][rows] == 0]] = 0.0, True, True
