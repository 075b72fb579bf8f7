"""DeepLocalOMDSolver's NashConv after so many episodes, and with a part taken out."""

import multiprocessing
from typing import Any

from absl import app, flags
from common import print_table
from network_games import DARK_HEX, GAMES, HOLDEM, PHANTOM, chosen, load, score
from training import Budget, trained

import open_spiel_localomd as osl

SCORED = HOLDEM, PHANTOM, DARK_HEX, "Leduc", "Kuhn", "liars_dice"
# Changes to the config.
VARIANTS: dict[str, dict[str, Any]] = {
    "anchor": {"anchor_time": 1, "anchor_pull": 0},
    "averaging": {"average_pace": 1e9},
    "encoder": {"encoder_pace": 1e-9},
    "floor": {"logit_floor": 100},
    "stratification": {"counters": 0},
    "temperature": {"temperature": 0, "least_temperature": 0},
    "trimming": {"cutoff": 0},
}

FLAGS = flags.FLAGS
flags.DEFINE_enum("without", None, list(VARIANTS), "A part of the method to take out.")


def run(name: str, seed: int, folder: str, without: str | None) -> list[Any]:
    episodes = GAMES[name][1]
    if without is None:
        policy, _ = trained(name, Budget(episodes=episodes), folder, seed)
    else:
        changes = VARIANTS[without]

        class Ablated(osl.DeepLocalOMDSolver):
            _CONFIG = osl.DeepLocalOMDSolver._CONFIG._replace(**changes)

        solver = Ablated(load(name), seed=seed)
        solver.run(-(-episodes // solver.settings["batch_size"]))
        policy = solver.average_policy()
    return [name, seed, f"{episodes:,}", score(name, policy, flops=400)]


def main(_: list[str]) -> None:
    jobs = [(name, seed) for name in chosen(SCORED) for seed in range(FLAGS.seeds)]
    with multiprocessing.get_context("spawn").Pool(FLAGS.workers) as pool:
        rows = [pool.apply_async(run, (*j, FLAGS.folder, FLAGS.without)) for j in jobs]
        heading = ["game", "seed", "episodes", "NashConv"]
        print_table("A network's average policy", heading, (r.get() for r in rows))


if __name__ == "__main__":
    app.run(main)
