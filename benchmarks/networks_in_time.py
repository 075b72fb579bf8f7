"""What DeepLocalOMDSolver learns in a given time, beside OpenSpiel's neural solvers."""

import multiprocessing
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from absl import app, flags
from common import FLOP_HOLDEM, plot_curves, print_table, seconds
from network_games import HOLDEM, PHANTOM, chosen, load, score

import open_spiel_localomd as osl
from open_spiel_localomd.compare._entrants import BUILT_IN

FLAGS = flags.FLAGS
flags.DEFINE_enum("game", HOLDEM, [HOLDEM, PHANTOM], "The game.")
flags.DEFINE_float("seconds", 600, "The training time of a run.")
flags.DEFINE_string("plot", None, "Where to draw.")
flags.DEFINE_bool("small_stakes", False, "Divide the peers' hold'em payoffs by 50.")

OURS = "DeepLocalOMDSolver"
# The peers scale neither payoffs nor inputs, and their examples suit Leduc's few chips.
# With --small_stakes they play the same hold'em with chips of this value.
_CHIP = 50
_SMALL_STAKES = FLOP_HOLDEM.replace("50 100", "1 2").replace("100 100", "2 2")

_LAYERS = [128, 128]
_TRIAL_SHARE = 1 / 15
_DEEP_CFR = {
    "policy_network_layers": _LAYERS,
    "advantage_network_layers": _LAYERS,
    "num_traversals": 1500,
    "memory_capacity": 10**6,
    "batch_size_advantage": 512,
    "batch_size_strategy": 512,
}
_NFSP: dict[str, Any] = {"hidden_layers_sizes": _LAYERS, "optimizer_str": "adam"}
_NFSP |= {"rl_learning_rate": 0.001, "sl_learning_rate": 0.001}
_ESCHER = {f"{net}_net": _LAYERS for net in ("value", "regret", "avg_policy")}
# Each solver's name in `localomd-compare`, and the settings that it chooses from.
ENTRANTS: dict[str, tuple[str, list[dict[str, Any]]]] = {
    OURS: ("deep_localomd", [{}]),
    "Deep CFR": (
        "deep_cfr",
        [{}, _DEEP_CFR, _DEEP_CFR | {"reinitialize_advantage_networks": False}],
    ),
    "NFSP": (
        "nfsp",
        [{}, _NFSP, _NFSP | {"anticipatory_param": 0.3, "epsilon_start": 0.12}],
    ),
    "ESCHER": (
        "escher",
        [{}, _ESCHER, _ESCHER | {"value_traversals": 2048, "regret_traversals": 4096}],
    ),
}


def rough_score(game: str, policy: Any) -> float:
    """Enough to choose a setting by. phantom_ttt's exact score takes minutes."""
    if game == PHANTOM:
        return osl.exploit(policy.game, policy, 60_000, method="network").mean
    return score(game, policy, flops=10)


def curve(
    game: str,
    name: str,
    choice: int,
    stops: Sequence[float],
    small_stakes: bool,
    judge: Any = score,
) -> list[tuple[None, float, float]]:
    """A point at the first whole iteration after each of the `stops`, in seconds."""
    import torch

    torch.set_num_threads(1)
    torch.manual_seed(0)
    np.random.seed(0)
    entrant, choices = ENTRANTS[name]
    settings = choices[choice]
    if (game, name) == (PHANTOM, "Deep CFR"):  # One traversal takes half a minute.
        settings = settings | {"num_traversals": 1}
    played = load(game)
    unit = 1
    if small_stakes and game == HOLDEM and name != OURS:
        played = osl.load_game(_SMALL_STAKES)
        unit = _CHIP
    solver: Any = BUILT_IN[entrant].make(played, seed=0, **settings)
    spent, points = 0.0, []
    for stop in stops:
        while spent < stop:
            spent += seconds(solver.iteration)
        start = time.perf_counter()
        policy = solver.average_policy()  # Deep CFR and ESCHER fit a network here.
        fit = time.perf_counter() - start
        points.append((None, spent + fit, unit * judge(game, policy)))
    return points


def finalists(pool: Any, game: str, names: list[str]) -> list[tuple[str, int]]:
    """Each solver's best setting in a short trial.

    So short a trial favours a setting that starts quickly. So on hold'em, where a
    score is cheap, the leading peer goes on with all of its settings.
    """
    entries = [(name, i) for name in names for i in range(len(ENTRANTS[name][1]))]
    tried = [each for each in entries if len(ENTRANTS[each[0]][1]) > 1]
    trial = FLAGS.seconds * _TRIAL_SHARE
    jobs = [(game, *each, [trial], FLAGS.small_stakes, rough_score) for each in tried]
    found = pool.starmap(curve, jobs, 1)
    convs = {each: points[0][2] for each, points in zip(tried, found, strict=True)}
    rows = [[*each, conv] for each, conv in convs.items()]
    print_table(f"Trials of {trial:.0f} s", ["solver", "setting", "NashConv"], rows)

    best: dict[str, int] = {}
    for name, choice in sorted(tried, key=convs.__getitem__):
        best.setdefault(name, choice)
    leader = next(iter(best), None) if game == HOLDEM else None
    return [(n, i) for n, i in entries if n == leader or i == best.get(n, 0)]


def peers(pool: Any) -> None:
    game, shares = FLAGS.game, (1,) if FLAGS.game == PHANTOM else (0.1, 0.3, 1)
    entries = finalists(pool, game, chosen(ENTRANTS))
    stops = [FLAGS.seconds * share for share in shares]
    jobs = [(game, *each, stops, FLAGS.small_stakes) for each in entries]
    curves = dict(zip(entries, pool.starmap(curve, jobs, 1), strict=True))
    rows = [[*each, round(s), conv] for each in entries for _, s, conv in curves[each]]
    print_table(game, ["solver", "setting", "seconds", "NashConv"], rows)
    if FLAGS.plot:
        best_last = sorted(entries, key=lambda each: -curves[each][-1][2])
        lines = {name: curves[name, choice] for name, choice in best_last}
        lines = {name: lines[name] for name in chosen(ENTRANTS)}
        title = f"{game}: neural solvers on one core each"
        plot_curves(
            FLAGS.plot, title, "chips" if game == HOLDEM else "a win is 1", lines
        )


def main(_: list[str]) -> None:
    context = multiprocessing.get_context("spawn")
    with context.Pool(FLAGS.workers, maxtasksperchild=1) as pool:
        peers(pool)


if __name__ == "__main__":
    app.run(main)
