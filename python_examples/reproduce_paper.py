"""The experiment of Fiegel et al. 2023, section 5.

Four algorithms on three games, 10⁷ episodes, 4 seeds, and a learning rate from a
logarithmic grid for each pair. It can be interrupted and started again.
"""

import functools
import sys

from absl import app, flags

from open_spiel_localomd import (
    BalancedCFRSolver,
    BalancedFTRLSolver,
    LocalOMDSolver,
    compare,
)

FLAGS = flags.FLAGS
flags.DEFINE_string("output_dir", "paper_results", "Where results and plots go.")
flags.DEFINE_bool("quick", False, "Only check that it runs: Kuhn, 10^4 episodes.")
flags.DEFINE_string("scheduler", None, "The address of a Dask scheduler to run on.")


def published(rate: str) -> functools.partial[LocalOMDSolver]:
    """LocalOMD as the authors ran it: from the balanced policy."""
    return functools.partial(LocalOMDSolver.paper, rate=rate, initial_policy="balanced")


# Each rate is the centre of its grid.
ENTRANTS = [
    compare.Entrant("LocalOMD, adaptive", published("adaptive"), learning_rate=3),
    compare.Entrant("LocalOMD, optimal", published("optimal"), learning_rate=0.1),
    compare.Entrant("Balanced CFR", BalancedCFRSolver, learning_rate=0.3),
    compare.Entrant("Balanced FTRL", BalancedFTRLSolver, learning_rate=0.001),
]


def main(_: list[str]) -> int:
    result = compare.run(
        ["kuhn_poker"] if FLAGS.quick else ["kuhn_poker", "leduc_poker", "liars_dice"],
        ENTRANTS,
        episodes=10**4 if FLAGS.quick else 10**7,
        seeds=2 if FLAGS.quick else 4,
        output_dir=FLAGS.output_dir,
        tune=True,
        grid_size=3 if FLAGS.quick else 9,
        scale=True,
        scheduler=FLAGS.scheduler,
        progress=sys.stderr.isatty(),
    )
    print(result.table(scale=True))
    return int(bool(result.failures))


if __name__ == "__main__":
    app.run(main)
