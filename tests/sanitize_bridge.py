"""Trains through a bridge that is built with each sanitizer. It is run by hand.

Only the bridge is instrumented, but the sanitizers see every allocation and copy in
OpenSpiel too. They cannot see the atomics in Numba's code, so this cannot check the
table, and looks for memory that the bridge's threads share.
"""

import os
import subprocess
import sys

WORK = """
import warnings, pyspiel
from open_spiel_localomd import LocalOMDSolver, load_game
from open_spiel_localomd._game.drivers import build
warnings.simplefilter("ignore")
build.compiler = lambda: (*CXX, "-g", "-fsanitize=" + KIND)
for name, rounds in [
    ("liars_dice(dice_sides=4)", 10),
    ("phantom_ttt", 10_000),
    ("dark_hex", 5000),
    ("universal_poker(numRanks=13,numHoleCards=2,numBoardCards=0 3)", 3000),
    ("morpion_solitaire", 5),
    ("tarok", 300),
    ("add_noise(game=phantom_ttt(),epsilon=1.0,seed=1)", 2000),
]:
    solver = LocalOMDSolver(load_game(name), driver="native", threads=2, seed=0)
    solver.run(rounds)
    print(KIND, "trained", name, flush=True)
"""
BATCHES = """
import numpy as np
from open_spiel_localomd._game.inspection import tensors
from open_spiel_localomd._game.drivers import choice, lockstep
from open_spiel_localomd._neural import config, pool
for name in "leduc_poker", "phantom_ttt", "backgammon", "hearts":
    game = load_game(name)
    form = tensors.required_form(game)
    driver = choice.DriverChoice(game, "native").open(1)
    games = lockstep.Lockstep(driver, form.actions, recall=3)
    uniform = lambda tensors, players, legal: np.zeros(len(legal.ids))
    for counters in 0, 7:
        state = pool.PoolState.empty(counters)
        for seed in range(4):  # Each new pool replays the episodes under way.
            episodes = pool.Pool(games, form, config.Config())
            _, state = episodes.collect(state, uniform, games.random_keys(8, seed))
    print(KIND, "played batches of", name, flush=True)
"""

if __name__ == "__main__":
    from open_spiel_localomd._game.drivers import build

    cxx = build.compiler()
    for kind, runtime in ("address", "libasan.so"), ("thread", "libtsan.so"):
        libraries = [
            subprocess.check_output(
                [*cxx, f"-print-file-name={name}"], text=True
            ).strip()
            for name in (runtime, "libstdc++.so")
        ]
        # Python leaves its own memory behind at exit. The tests look for leaks.
        extra = {"LD_PRELOAD": " ".join(libraries), "ASAN_OPTIONS": "detect_leaks=0"}
        code = f"CXX, KIND = {cxx!r}, {kind!r}\n{WORK}{BATCHES}"
        done = subprocess.run([sys.executable, "-c", code], env=os.environ | extra)
        print(f"The {kind} sanitizer ended with status {done.returncode}.")
