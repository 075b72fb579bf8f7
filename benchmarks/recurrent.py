"""What `recurrent=True` is worth, and what it costs."""

import functools
from typing import Any

import numpy as np
import phantom_scorer
from absl import app, flags
from common import print_table
from network_games import GIN, PHANTOM, chosen
from training import Budget, trained

import open_spiel_localomd as osl
from open_spiel_localomd._play.recurrence import Memories
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.ragged import Ragged, SparseRows

FLAGS = flags.FLAGS
flags.DEFINE_float("seconds", 180, "The training time for a match.")

_EPISODES = Budget(episodes=10**6)
_BOARD = 27  # The numbers of phantom_ttt's observation: three planes of nine cells.


def _by_information_state(
    policy: Any, tensors: Array, legal: Array, players: Array
) -> Array:
    """For the scorer. That tensor lists the tries, and so gives each past board."""
    board = tensors[:, :_BOARD].reshape(-1, 3, 9)
    tries = tensors[:, _BOARD:].reshape(-1, 9, 9)
    rows = np.arange(len(tensors))
    memories = Memories(policy._form, count=len(rows))
    seen = np.zeros_like(board)
    seen[:, 0] = 1  # Every cell is empty.
    for cells in tries.swapaxes(0, 1):
        if cells.any():  # The scorer asks about sequences of one length.
            memories.add(rows, seen.reshape(-1, _BOARD), cells.argmax(axis=1))
            seen = np.where(cells[:, None] > 0, board, seen)
    inputs = memories.inputs(rows, SparseRows.from_dense(tensors[:, :_BOARD]))
    actions = Ragged.from_mask(legal)
    return actions.scatter(policy._probabilities(inputs, players, actions), 9)


def nash_conv(name: str) -> list[Any]:
    policy, _ = trained(
        name, _EPISODES, FLAGS.folder, tensor="observation", recurrent=True
    )
    if name == PHANTOM:
        ask = functools.partial(_by_information_state, policy)
        return [name, phantom_scorer.nash_conv_of_network(ask)]
    return [name, osl.nash_conv(policy.game, policy)]


def match(name: str) -> list[Any]:
    budget = Budget(seconds=FLAGS.seconds)
    plain, plain_cost = trained(name, budget, FLAGS.folder)
    recurrent, cost = trained(name, budget, FLAGS.folder, recurrent=True)
    result = osl.head_to_head(plain.game, recurrent, plain, episodes=4000).overall
    return [name, cost.decisions / plain_cost.decisions, result]


def main(_: list[str]) -> None:
    rows = map(nash_conv, chosen(["oshi_zumo", PHANTOM]))
    print_table("From observations, at 10⁶ episodes", ["game", "NashConv"], rows)
    heading = ["game", "share of the decisions", "against no memory"]
    rows = map(match, chosen([GIN, "skat"]))
    print_table(f"{FLAGS.seconds:.0f} s on one core each", heading, rows)


if __name__ == "__main__":
    app.run(main)
