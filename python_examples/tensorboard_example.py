"""Log a network's training to TensorBoard. It needs `pip install tensorboard`."""

from absl import app, flags
from torch.utils.tensorboard import SummaryWriter

from open_spiel_localomd import DeepLocalOMDSolver, head_to_head, load_game

FLAGS = flags.FLAGS
flags.DEFINE_string("game", "leduc_poker", "A game with a tensor.")
flags.DEFINE_integer("iterations", 1000, "Batches to train on.")
flags.DEFINE_integer("match_freq", 100, "Batches between matches with uniform play.")
flags.DEFINE_float("temperature", None, "The pull towards uniform play.")
flags.DEFINE_integer("seed", 0, "The random seed.")
flags.DEFINE_string("logdir", "runs", "Where the events go.")


def main(_: list[str]) -> None:
    game = load_game(FLAGS.game)
    solver = DeepLocalOMDSolver(game, FLAGS.seed, temperature=FLAGS.temperature)
    with SummaryWriter(FLAGS.logdir) as writer:
        for iteration in range(1, FLAGS.iterations + 1):
            solver.iteration()
            for name, value in solver.metrics.items():
                writer.add_scalar(name, value, solver.episodes)
            if iteration % FLAGS.match_freq == 0:
                match = head_to_head(game, solver.average_policy()).overall
                writer.add_scalar("return_against_uniform", match.mean, solver.episodes)
    print(f"To see the curves, run: tensorboard --logdir={FLAGS.logdir}")


if __name__ == "__main__":
    app.run(main)
