"""An abstraction that puts poker hands into buckets, and what it costs.

With few buckets the table is small and learns quickly, but NashConv levels off: a
best response can tell apart the hands that the policy treats alike.
"""

import functools

import pyspiel
from absl import app, flags

from open_spiel_localomd import LocalOMDSolver, load_game

FLAGS = flags.FLAGS
flags.DEFINE_integer("iterations", 200_000, "Rounds to train.", lower_bound=1)
flags.DEFINE_multi_integer("buckets", [2, 3, 6], "Numbers of buckets.", lower_bound=1)
flags.DEFINE_integer("seed", 0, "The random seed.")

# Limit poker with one hole card, then one board card, from six ranks in two suits.
RANKS, SUITS = 6, 2
GAME = (
    "universal_poker(betting=limit,numPlayers=2,numRounds=2,blind=1 1,raiseSize=2 4,"
    f"firstPlayer=1 1,maxRaises=2 2,numSuits={SUITS},numRanks={RANKS},numHoleCards=1,"
    "numBoardCards=0 1)"
)


def bucketed(buckets: int, state: pyspiel.State) -> str:
    """The betting, the hole card's bucket, and whether it pairs the board.

    An abstraction is handed the whole state. It must use only what the player to
    move can see, or the policy would cheat.
    """
    history = state.full_history()
    ranks = [step.action // SUITS for step in history if step.player < 0]
    hole, board = ranks[state.current_player()], ranks[2:]
    betting = [step.action if step.player >= 0 else "/" for step in history[2:]]
    return f"{hole * buckets // RANKS} {'pair' if hole in board else 'high'} {betting}"


def main(_: list[str]) -> None:
    game = load_game(GAME)
    for buckets in FLAGS.buckets:
        abstraction = functools.partial(bucketed, buckets)
        solver = LocalOMDSolver(game, abstraction=abstraction, seed=FLAGS.seed)
        solver.run(FLAGS.iterations)
        print(
            f"{buckets} buckets: {solver.information_sets} sets, "
            f"NashConv {solver.nash_conv():.3f}"
        )


if __name__ == "__main__":
    app.run(main)
