"""OpenSpiel's mccfr_example.py, with LocalOMD in the place of outcome sampling."""

import pyspiel
from absl import app, flags
from open_spiel.python.algorithms import exploitability

from open_spiel_localomd import LocalOMDSolver, load_game

FLAGS = flags.FLAGS
flags.DEFINE_string("game", "kuhn_poker", "A game string, or a game file.")
flags.DEFINE_integer("players", 2, "How many play, if the game lets you choose.")
flags.DEFINE_integer("iterations", 10_000, "Rounds to train.")
flags.DEFINE_integer("print_freq", 1000, "Rounds between reports.", lower_bound=1)


def main(_: list[str]) -> None:
    game = load_game(FLAGS.game)
    if FLAGS["players"].present and FLAGS.players != game.num_players():
        parameters = {**game.get_parameters(), "players": FLAGS.players}
        game = pyspiel.load_game(game.get_type().short_name, parameters)

    solver = LocalOMDSolver(game)  # Was: OutcomeSamplingSolver(game)
    for i in range(1, FLAGS.iterations + 1):
        solver.iteration()
        if i % FLAGS.print_freq == 0 or i == FLAGS.iterations:
            # solver.nash_conv() gives the same number, much faster.
            conv = exploitability.nash_conv(game, solver.average_policy())
            print(f"Iteration {i} NashConv {conv:.6f}")


if __name__ == "__main__":
    app.run(main)
