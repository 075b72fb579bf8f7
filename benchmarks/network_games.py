"""The games on which networks are measured, and their scorers."""

import functools
import warnings
from typing import Any

import holdem_scorer
import phantom_scorer
import pyspiel
from absl import flags
from common import FLOP_HOLDEM, OTHERS, SEVEN

import open_spiel_localomd as osl

HOLDEM = "flop hold'em"
PHANTOM = "phantom_ttt"
DARK_HEX = "dark_hex 3x3"
GIN = "gin_rummy"
EUCHRE = "euchre"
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
BOARDS = {  # Those of Rudolph et al. (2025).
    PHANTOM: PHANTOM,
    "abrupt phantom_ttt": "phantom_ttt(gameversion=abrupt)",
    DARK_HEX: "dark_hex(board_size=3)",
    "abrupt dark_hex 3x3": "dark_hex(board_size=3,gameversion=adh)",
}
OH_HELL = "oh_hell(players=4,num_tricks_fixed=8)"
HELD_OUT_CARDS = ["hearts", "skat", "spades", OH_HELL, "blackjack", "crazy_eights"]
GAMES = (
    {name: (string, 10**6) for name, string in BOARDS.items()}
    | {name: (name, 32_000) for name in [GIN, EUCHRE, *HELD_OUT_CARDS]}
    | TUNED_ON
    | HELD_OUT
)

flags.DEFINE_multi_string("only", None, "Run only the rows with these names.")
flags.DEFINE_integer("workers", 2, "Runs at a time.")
flags.DEFINE_integer("seeds", 3, "How many seeds.")
flags.DEFINE_string("folder", "benchmark_results", "Where trained solvers are kept.")


def chosen(names: Any) -> list[str]:
    return [name for name in names if name in (flags.FLAGS.only or names)]


def load(name: str) -> Any:
    warnings.simplefilter("ignore")
    return osl.load_game(GAMES[name][0])


def against_simple_bot(policy: Any, hands: int) -> Any:
    """The points in a hand of gin rummy against OpenSpiel's bot, over both seats."""
    game = policy.game
    bot = functools.partial(pyspiel.make_simple_gin_rummy_bot, game.get_parameters())
    return osl.head_to_head(game, policy, bot, episodes=hands // 2).overall


def score(name: str, policy: Any, flops: int = 100) -> float:
    """NashConv, or in gin rummy the points lost in a hand to the simple bot.

    Huge games need the policy's `batch_probabilities`.
    """
    if name == GIN:
        return -against_simple_bot(policy, hands=1500).mean
    if name == HOLDEM:
        return holdem_scorer.nash_conv(policy.game, policy.batch_probabilities, flops)
    if name == PHANTOM:
        return phantom_scorer.nash_conv_of_network(policy.batch_probabilities)
    if name == DARK_HEX:
        rules = phantom_scorer.DARK_HEX
        return phantom_scorer.nash_conv_of_network(policy.batch_probabilities, rules)
    return osl.nash_conv(policy.game, policy)
