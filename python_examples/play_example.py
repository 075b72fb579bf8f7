"""Play against a trained policy in the terminal, through OpenSpiel's bot interface."""

import importlib
import os
import runpy
import sys

import numpy as np
import pyspiel
from absl import app, flags
from open_spiel.python.algorithms import evaluate_bots

from open_spiel_localomd import (
    LocalOMDSolver,
    NetworkPolicy,
    TablePolicy,
    load_game,
    load_policy,
)

FLAGS = flags.FLAGS
flags.DEFINE_string("game", "kuhn_poker", "A game string, or a game file.")
flags.DEFINE_multi_string("imports", [], "A module or a file that registers your game.")
flags.DEFINE_integer("iterations", 100_000, "Rounds to train, without --policy.")
flags.DEFINE_string("policy", None, "A policy file from `localomd --output`.")
flags.DEFINE_integer("seat", 0, "Your player number.", lower_bound=0)
flags.DEFINE_integer("hands", 3, "How many games to play.", lower_bound=1)
flags.DEFINE_integer("seed", None, "The seed of the deals and of the bots.")


def view_of(state: pyspiel.State) -> str:
    if state.get_game().get_type().provides_information_state_string:
        return state.information_state_string(state.current_player())
    if state.get_game().get_type().provides_observation_string:
        return state.observation_string(state.current_player())
    return "(the game has no text for it)"


class Person(pyspiel.Bot):
    """Shows only what its player may see, and asks for a move."""

    def restart_at(self, state: pyspiel.State) -> None:
        print("\nNew game.")

    def step(self, state: pyspiel.State) -> int:
        names = {str(a): state.action_to_string(a) for a in state.legal_actions()}
        print(f"You see: {view_of(state)}")
        menu = ", ".join(f"{number} = {name}" for number, name in names.items())
        while True:
            typed = input(f"Your move ({menu}): ").strip().lower()
            for number, name in names.items():
                if typed in (number, name.lower()):
                    return int(number)
            print("Type one of those numbers or names.")


def trained_policy() -> TablePolicy | NetworkPolicy:
    sys.path.append(os.getcwd())
    for name in FLAGS.imports:
        if name.endswith(".py"):
            runpy.run_path(os.path.expanduser(name))
        else:
            importlib.import_module(name)
    if FLAGS.policy:
        game = load_game(FLAGS.game) if FLAGS["game"].present else None
        return load_policy(FLAGS.policy, game)
    solver = LocalOMDSolver(load_game(FLAGS.game), seed=FLAGS.seed)
    solver.run(FLAGS.iterations, progress=True)
    return solver.average_policy()


def main(_: list[str]) -> None:
    try:
        policy = trained_policy()
    except (OSError, ValueError) as error:
        raise app.UsageError(str(error)) from None
    game, rng = policy.game, np.random.RandomState(FLAGS.seed)
    if FLAGS.seat >= game.num_players():
        raise app.UsageError(f"--seat must be below {game.num_players()}.")
    bots = [policy.bot(p, rng.randint(2**31)) for p in range(game.num_players())]
    bots[FLAGS.seat] = Person()
    total = 0.0
    try:
        for _hand in range(FLAGS.hands):
            state = game.new_initial_state()
            won = evaluate_bots.evaluate_bots(state, bots, rng)[FLAGS.seat]
            total += won
            print(f"Final state: {state}\nYour return: {won:+g}, in all {total:+g}")
    except (EOFError, KeyboardInterrupt):
        print(f"\nYou leave with {total:+g}.")


if __name__ == "__main__":
    app.run(main)
