"""CFR+ on `SequenceForm`: a start for an exact method of your own. Change `step`."""

import numpy as np
import pyspiel
from absl import app, flags

from open_spiel_localomd import SequenceForm, TablePolicy, load_game


class CFRPlus:
    def __init__(self, game: pyspiel.Game) -> None:
        self.form = SequenceForm(game)
        self.players = range(game.num_players())
        self.strategies = [self.form.uniform(p) for p in self.players]
        self.plans = list(map(self.form.plan, self.players, self.strategies))
        self.regrets = [np.zeros(len(plan)) for plan in self.plans]
        self.totals = [np.zeros(len(plan)) for plan in self.plans]
        self.t = 0

    def iteration(self) -> None:
        """The players move in turn, each against the others' latest plans."""
        self.t += 1
        for p in self.players:
            self.totals[p] += self.t * self.plans[p]
            self.strategies[p] = self.step(p, self.advantages(p))
            self.plans[p] = self.form.plan(p, self.strategies[p])

    def advantages(self, p: int) -> np.ndarray:
        """Each action's counterfactual value, less that of its information set."""
        sets = self.form.infosets[p]
        utilities = self.form.utilities(p, self.plans)
        values = np.zeros(len(sets.first))
        for depth in np.unique(sets.depth)[::-1]:  # From the leaves up.
            values = np.add.reduceat(self.strategies[p] * utilities, sets.first)
            here = sets.depth == depth
            np.add.at(utilities, sets.parent[here], values[here])
        return np.append(0.0, utilities[1:] - np.repeat(values, sets.count))

    def step(self, p: int, advantages: np.ndarray) -> np.ndarray:
        """Regret matching+, which gives the player's next strategy."""
        self.regrets[p] = np.maximum(self.regrets[p] + advantages, 0.0)
        return self.form.strategy(p, self.regrets[p])

    def current_policy(self) -> TablePolicy:
        return self.form.policy(self.strategies)

    def average_policy(self) -> TablePolicy:
        return self.form.policy(
            list(map(self.form.strategy, self.players, self.totals))
        )


def main(_: list[str]) -> None:
    solver = CFRPlus(load_game(flags.FLAGS.game))
    for _iteration in range(flags.FLAGS.iterations):
        solver.iteration()
    strategies = solver.form.strategies(solver.average_policy())
    print(f"NashConv {solver.form.nash_conv(strategies):.6f}")


if __name__ == "__main__":
    flags.DEFINE_string("game", "leduc_poker", "A game string, or a game file.")
    flags.DEFINE_integer("iterations", 1000, "Rounds to train.")
    app.run(main)
