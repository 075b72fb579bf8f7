"""The games on which networks are measured, their scorers, and trained solvers."""

import warnings
from pathlib import Path
from typing import Any

import holdem_scorer
import phantom_scorer
from absl import flags
from common import FLOP_HOLDEM, OTHERS, SEVEN

import open_spiel_localomd as osl

HOLDEM, PHANTOM = "flop hold'em", "phantom_ttt"
# Each game, and the episodes at which it is scored.
TUNED_ON = {
    HOLDEM: (FLOP_HOLDEM, 2 * 10**6),
    PHANTOM: (PHANTOM, 10**6),
    "Leduc": (SEVEN["Leduc"], 10**6),
    "Kuhn": (SEVEN["Kuhn"], 10**6),
    "dark_hex 2x2": (OTHERS["dark_hex 2x2"], 10**6),
    "blotto": (OTHERS["blotto"], 10**6),
}
HELD_OUT = {
    "liars_dice": (SEVEN["liars_dice"], 10**6),
    "limit poker, 4 ranks": (OTHERS["limit poker"], 10**6),
    "battleship 2x2": (SEVEN["battleship 2x2"], 10**6),
    "Kuhn, 3 players": ("kuhn_poker(players=3)", 10**6),
    "first_sealed_auction": ("first_sealed_auction", 10**6),
    "oshi_zumo": (OTHERS["oshi_zumo"], 10**6),
}
GAMES = TUNED_ON | HELD_OUT

flags.DEFINE_multi_string("only", None, "Run only the rows with these names.")
flags.DEFINE_integer("workers", 2, "Runs at a time.")


def chosen(names: Any) -> list[str]:
    return [name for name in names if name in (flags.FLAGS.only or names)]


def load(name: str) -> Any:
    warnings.simplefilter("ignore")
    return osl.load_game(GAMES[name][0])


def score(name: str, policy: Any, flops: int = 100) -> float:
    """NashConv. Huge games need the policy's `batch_probabilities`."""
    if name == HOLDEM:
        return holdem_scorer.nash_conv(policy.game, policy.batch_probabilities, flops)
    if name == PHANTOM:
        return phantom_scorer.nash_conv_of_network(policy.batch_probabilities)
    return osl.nash_conv(policy.game, policy)


def trained(name: str, seed: int, folder: str, episodes: int = 0) -> Any:
    """The default solver, by default at the game's episodes. It is kept in a file."""
    game, usual = load(name), GAMES[name][1]
    episodes = episodes or usual
    path = Path(folder, f"{name} {seed} {episodes}.ckpt")
    if path.exists():
        return osl.load(path, game)
    solver = osl.DeepLocalOMDSolver(game, seed=seed)
    if episodes > usual:
        solver = trained(name, seed, folder)
    solver.run((episodes - solver.episodes) // solver.settings["batch_size"])
    path.parent.mkdir(exist_ok=True)
    solver.save(path)
    return solver
