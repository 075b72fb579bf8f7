"""The on-policy update that IXOMD, Balanced OMD and Balanced FTRL share."""

from typing import NamedTuple

from open_spiel_localomd._rules.base import Work, read_step
from open_spiel_localomd._rules.mirror import (
    Mirror,
    Unanchored,
    clear_vector,
    mirror_step,
)
from open_spiel_localomd._rules.rates import current_rate
from open_spiel_localomd._rules.regularizers import Entropy
from open_spiel_localomd._runtime.jit import Part, Record

# γ(x) / η(x), as in the LocalOMD authors' experiments.
_EXPLORATION = 0.05


class ImplicitExploration(NamedTuple):
    """Backwards along each player's moves, with the loss counted at the last:

        z = log μ(·|x) - eₐ·η(x)·(loss / (μ₁:ₕ(x,a) + γ(x)) + q)
        μ(·|x) = softmax(z),  q = -logsumexp(z) / η(x)

    The three algorithms differ in η(x) and in where they start.
    """

    rate: Part
    mirror: Part = Mirror(Entropy(), Unanchored())

    def learn(self, work: Work, episode: Record) -> None:
        for player in range(work.losses.shape[1]):
            reach = 1.0
            for i in range(episode.start, episode.end):
                step = read_step(work, i)
                if step.player == player:
                    reach *= work.rows[step.first + step.action].prob

            q = 0.0
            loss = work.losses[episode.number, player]
            for i in range(episode.end - 1, episode.start - 1, -1):
                step = read_step(work, i)
                if step.player == player:
                    eta = current_rate(self.rate, work.stats[step.set])
                    q += loss / (reach + _EXPLORATION * eta)
                    loss = 0.0
                    if step.size > 1:
                        clear_vector(work, step)
                        work.vector[step.action] = q
                        q = mirror_step(self.mirror, work, step, eta, eta)
