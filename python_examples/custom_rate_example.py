"""Runs the published algorithm with a learning-rate rule of your own."""

from absl import app, flags

from open_spiel_localomd import LocalOMDSolver, Visit, load_game

FLAGS = flags.FLAGS
flags.DEFINE_string("game", "kuhn_poker", "An OpenSpiel game string.")
flags.DEFINE_integer("iterations", 20_000, "Rounds to train.")


def halve_as_visits_quadruple(visit: Visit) -> float:
    """The paper's UPDATE: a set's next rate, which may never exceed `visit.rate`."""
    return 2.0 / 2 ** (visit.visits.bit_length() // 2)


def main(_: list[str]) -> None:
    game = load_game(FLAGS.game)
    # learning_rate is every set's rate before its first visit.
    own = LocalOMDSolver.paper(game, halve_as_visits_quadruple, learning_rate=2, seed=0)
    built_in = LocalOMDSolver.paper(game, "count", seed=0)
    for name, solver in ("own", own), ("count", built_in):
        solver.run(FLAGS.iterations)
        print(f"{name:<6} NashConv {solver.nash_conv():.4f}")


if __name__ == "__main__":
    app.run(main)
