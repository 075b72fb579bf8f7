"""Trains under a sampling policy of your own, and compares its κ with the others'."""

import pyspiel
from absl import app, flags
from open_spiel.python import policy

from open_spiel_localomd import LocalOMDSolver, kappa, load_game

FLAGS = flags.FLAGS
flags.DEFINE_string("game", "leduc_poker", "An OpenSpiel game string.")
flags.DEFINE_integer("iterations", 200_000, "Rounds to train.")


class RarelyFirst(policy.Policy):
    """Seldom takes the first legal action, which in poker folds or checks."""

    def action_probabilities(
        self, state: pyspiel.State, player_id: int | None = None
    ) -> dict[int, float]:
        first, *others = state.legal_actions()
        weights = {first: 1.0, **dict.fromkeys(others, 3.0)}  # None may be 0.
        total = sum(weights.values())
        return {action: weight / total for action, weight in weights.items()}


def main(_: list[str]) -> None:
    game = load_game(FLAGS.game)
    own = RarelyFirst(game, list(range(game.num_players())))
    for name, sampling in (
        ("own", own),
        ("uniform", "uniform"),
        ("balanced", "balanced"),
    ):
        solver = LocalOMDSolver(game, sampling=sampling, seed=0)
        solver.run(FLAGS.iterations)
        kappas = [round(k) for k in kappa(game, sampling)]
        print(f"{name:<9} kappa {kappas}  NashConv {solver.nash_conv():.4f}")


if __name__ == "__main__":
    app.run(main)
