"""The paper's Algorithms 1 and 2 on `SequenceForm`: a start for a variant of your own.

The regularizer is the entropy, the rate is adaptive, and the sampling is balanced.
"""

import numpy as np
import pyspiel
from absl import app, flags
from scipy.special import logsumexp

from open_spiel_localomd import SequenceForm, TablePolicy, load_game


class PaperLocalOMD:
    def __init__(
        self, game: pyspiel.Game, seed: int = 0, learning_rate: float = 5.0
    ) -> None:
        self.form = form = SequenceForm(game)
        self.players = players = range(game.num_players())
        self.rng = np.random.default_rng(seed)
        self.eta = learning_rate
        self.sampling = [form.balanced(p) for p in players]  # μˢ, which never changes.
        self.log_initial = [np.log(form.uniform(p)) for p in players]  # μ¹
        self.log_current = [each.copy() for each in self.log_initial]  # μᵗ
        self.squares = [np.zeros(len(form.infosets[p].first)) for p in players]
        self.totals = [np.zeros(len(each)) for each in self.sampling]

    def iteration(self) -> None:
        """Each player explores with μˢ for one episode, against the others' μᵗ."""
        current = [np.exp(each) for each in self.log_current]
        high, low = self.form.game.max_utility(), self.form.game.min_utility()
        for p in self.players:
            self.totals[p] += self.form.plan(p, current[p])
            behaviour = [*current[:p], self.sampling[p], *current[p + 1 :]]
            episode = self.form.sample(behaviour, self.rng)
            q = (high - episode.returns[p]) / (high - low)  # The loss, in [0, 1].
            moves = zip(episode.infosets[p], episode.sequences[p], strict=True)
            for x, a in reversed(list(moves)):
                q = self.local_step(p, x, a, q)

    def local_step(self, p: int, x: int, a: int, q: float) -> float:
        """Minimises h at the information set x, and returns the minimum.

        h(μ) = ⟨ℓ̃, μ⟩ + D(μ, μᵗ) / η + (1/η' - 1/η) · D(μ, μ¹)
        """
        sets = self.form.infosets[p]
        actions = np.arange(sets.first[x], sets.first[x] + sets.count[x])
        loss = (actions == a) * q / self.sampling[p][a]  # ℓ̃
        old_rate = self.eta / np.sqrt(1 + self.squares[p][x])  # η
        self.squares[p][x] += loss @ loss
        rate = self.eta / np.sqrt(1 + self.squares[p][x])  # η'
        kept = rate / old_rate
        logits = kept * self.log_current[p][actions] - rate * loss
        logits += (1 - kept) * self.log_initial[p][actions]
        log_sum = logsumexp(logits)
        self.log_current[p][actions] = logits - log_sum
        return -log_sum / rate

    def current_policy(self) -> TablePolicy:
        return self.form.policy([np.exp(each) for each in self.log_current])

    def average_policy(self) -> TablePolicy:
        """The policy whose realization plan is the mean of those so far."""
        return self.form.policy(
            list(map(self.form.strategy, self.players, self.totals))
        )


def main(_: list[str]) -> None:
    solver = PaperLocalOMD(load_game(flags.FLAGS.game))
    for _iteration in range(flags.FLAGS.iterations):
        solver.iteration()
    strategies = solver.form.strategies(solver.average_policy())
    print(f"NashConv {solver.form.nash_conv(strategies):.4f}")


if __name__ == "__main__":
    flags.DEFINE_string("game", "kuhn_poker", "A game string, or a game file.")
    flags.DEFINE_integer("iterations", 10_000, "Rounds to train.")
    app.run(main)
