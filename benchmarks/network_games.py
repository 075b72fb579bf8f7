"""The games on which networks are measured, and their scorers."""

import functools
import warnings
from typing import Any

import holdem_scorer
import phantom_scorer
import pyspiel
from absl import flags
from common import FLOP_HOLDEM

import open_spiel_localomd as osl

HOLDEM = "flop hold'em"
PHANTOM = "phantom_ttt"
DARK_HEX = "dark_hex 3x3"
GIN = "gin_rummy"
EUCHRE = "euchre"
OH_HELL = "oh_hell(players=4,num_tricks_fixed=8)"
FULL_HOLDEM = "limit hold'em"
_FOUR_ROUNDS = (
    "universal_poker(betting=limit,numPlayers=2,numRounds=4,blind=50 100,"
    "raiseSize=100 100 200 200,firstPlayer=1 2 2 2,maxRaises=3 4 4 4,numSuits=4,"
    "numRanks=13,numHoleCards=2,numBoardCards=0 3 1 1)"
)
NO_LIMIT_HOLDEM = "no-limit hold'em"
_TWENTY_BLINDS = (
    "universal_poker(betting=nolimit,numPlayers=2,numRounds=4,blind=100 50,"
    "firstPlayer=2 1 1 1,numSuits=4,numRanks=13,numHoleCards=2,numBoardCards=0 3 1 1,"
    "stack=2000 2000,bettingAbstraction=fcpa)"
)
# With the hands of a match in each seat.
HELD_OUT_CARDS = {
    **dict.fromkeys(["hearts", "skat", "spades", "crazy_eights"], 5000),
    OH_HELL: 10_000,
    **dict.fromkeys([FULL_HOLDEM, NO_LIMIT_HOLDEM], 100_000),
}
# Each game, and the episodes at which it is scored.
GAMES = {
    HOLDEM: (FLOP_HOLDEM, 10**7),
    DARK_HEX: ("dark_hex(board_size=3)", 10**6),
    "Leduc": ("leduc_poker", 10**6),
    "Kuhn": ("kuhn_poker", 10**6),
    **{name: (name, 10**6) for name in [PHANTOM, "liars_dice"]},
    **{name: (name, 0) for name in [GIN, EUCHRE, *HELD_OUT_CARDS]},
    FULL_HOLDEM: (_FOUR_ROUNDS, 0),
    NO_LIMIT_HOLDEM: (_TWENTY_BLINDS, 0),
}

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
    """NashConv. Huge games need the policy's `batch_probabilities`."""
    if name == HOLDEM:
        return holdem_scorer.nash_conv(policy.game, policy.batch_probabilities, flops)
    if name == PHANTOM:
        return phantom_scorer.nash_conv_of_network(policy.batch_probabilities)
    if name == DARK_HEX:
        rules = phantom_scorer.DARK_HEX
        return phantom_scorer.nash_conv_of_network(policy.batch_probabilities, rules)
    return osl.nash_conv(policy.game, policy)
