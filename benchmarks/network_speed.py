"""A network's speed, beside that of the game alone, and on two cores."""

import statistics
import time
import warnings
from typing import Any

import numpy as np
from absl import app
from common import FLOP_HOLDEM, print_table, ratio, seconds
from network_games import HOLDEM, chosen

import open_spiel_localomd as osl
from open_spiel_localomd._game.drivers.choice import DriverChoice
from open_spiel_localomd._game.drivers.lockstep import Decisions, Lockstep
from open_spiel_localomd._play import loop

_NAMES = "dou_dizhu dark_chess hearts oh_hell backgammon euchre gin_rummy phantom_ttt"
GAMES = {name: name for name in _NAMES.split()}
GAMES |= {HOLDEM: FLOP_HOLDEM, "Leduc": "leduc_poker"}
_TURNS = 5
_SLOTS = 256


def training(solver: Any) -> float:
    """Episodes a second, over a second."""
    before, start = solver.episodes, time.perf_counter()
    while (spent := time.perf_counter() - start) < 1:
        solver.run(1)
    return (solver.episodes - before) / spent


def playing(solver: Any) -> float:
    """The same for the bridge alone, as it plays at random and writes each tensor."""
    form = solver._form
    games = Lockstep(DriverChoice(solver.game, "native").open(1), form.actions)
    slots = np.arange(_SLOTS)

    def act(found: Decisions) -> Any:
        games.tensors(found.slots, form)
        return loop.drawn(loop.uniform(games, found), found)

    games.place(slots, games.random_keys(_SLOTS, seed=0))
    return _SLOTS / seconds(loop.play_on, games, slots, act)


def row(name: str) -> list[Any]:
    game = osl.load_game(GAMES[name])
    solvers = [osl.DeepLocalOMDSolver(game, seed=0, threads=n) for n in (1, 2)]
    for solver in solvers:
        solver.run(0)  # This waits for any helper to start.
        solver.run(20)  # The pool fills.
    turns = [[*map(training, solvers), playing(solvers[0])] for _ in range(_TURNS)]
    one, two, bare = zip(*turns, strict=True)
    return [name, f"{statistics.median(one):,.0f}", ratio(one, bare), ratio(two, one)]


def main(_: list[str]) -> None:
    warnings.simplefilter("ignore")
    heading = ["game", "episodes a second", "over random play", "two cores over one"]
    print_table("Training", heading, map(row, chosen(GAMES)))


if __name__ == "__main__":
    app.run(main)
