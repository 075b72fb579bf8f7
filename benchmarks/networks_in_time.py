"""What DeepLocalOMDSolver learns in a given time, beside OpenSpiel's neural solvers."""

import multiprocessing
import time
from typing import Any

import numpy as np
from absl import app, flags
from common import print_table
from network_games import HOLDEM, chosen, load, score

from open_spiel_localomd.compare._entrants import BUILT_IN

FLAGS = flags.FLAGS
flags.DEFINE_float("seconds", 180, "The training time of a run.")

_LAYERS = [128, 128]
# Each peer has the best of three settings that were tried on this game.
SETTINGS: dict[str, dict[str, Any]] = {
    "deep_localomd": {},
    "deep_cfr": {
        "policy_network_layers": _LAYERS,
        "advantage_network_layers": _LAYERS,
        "num_traversals": 1500,
        "memory_capacity": 10**6,
        "batch_size_advantage": 512,
        "batch_size_strategy": 512,
    },
    "nfsp": {
        "hidden_layers_sizes": _LAYERS,
        "optimizer_str": "adam",
        "rl_learning_rate": 0.001,
        "sl_learning_rate": 0.001,
        "anticipatory_param": 0.3,
        "epsilon_start": 0.12,
    },
    "escher": {
        **{f"{net}_net": _LAYERS for net in ("value", "regret", "avg_policy")},
        "value_traversals": 2048,
        "regret_traversals": 4096,
    },
}


def run(name: str, budget: float) -> list[Any]:
    """It ends with the first whole iteration past the budget."""
    import torch

    torch.set_num_threads(1)
    torch.manual_seed(0)
    np.random.seed(0)
    solver: Any = BUILT_IN[name].make(load(HOLDEM), seed=0, **SETTINGS[name])
    start = time.process_time()
    while time.process_time() - start < budget:
        solver.iteration()
    policy = solver.average_policy()  # Deep CFR and ESCHER fit a network here.
    return [name, round(time.process_time() - start), score(HOLDEM, policy)]


def main(_: list[str]) -> None:
    context = multiprocessing.get_context("spawn")
    with context.Pool(FLAGS.workers, maxtasksperchild=1) as pool:
        rows = pool.starmap(
            run, [(name, FLAGS.seconds) for name in chosen(SETTINGS)], 1
        )
    print_table(HOLDEM, ["solver", "seconds", "NashConv"], rows)


if __name__ == "__main__":
    app.run(main)
