"""The benchmark games, and timing that a busy machine cannot tilt."""

import multiprocessing
import os
import platform
import statistics
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any

SEVEN = {
    "Kuhn": "kuhn_poker",
    "Leduc": "leduc_poker",
    "liars_dice": "liars_dice",
    "liars_dice, 4 sides": "liars_dice(dice_sides=4)",
    "goofspiel 5": "goofspiel(num_cards=5,imp_info=True,points_order=descending)",
    "goofspiel 4": "goofspiel(num_cards=4,imp_info=True)",
    "battleship 2x2": "battleship(board_width=2,board_height=2,ship_sizes=[2],"
    "ship_values=[1],num_shots=3,allow_repeated_shots=False)",
}
# The sampler's defaults were not tuned on these.
OTHERS = {
    "liars_dice, 2 coins": "liars_dice(numdice=2,dice_sides=2)",
    "dark_hex 2x2": "dark_hex(board_size=2,gameversion=adh)",
    "oshi_zumo": "oshi_zumo(coins=5,size=2,horizon=4)",
    "blotto": "blotto(coins=6,fields=3)",
    "limit poker": "universal_poker(betting=limit,numPlayers=2,numRounds=2,blind=1 1,"
    "raiseSize=2 4,firstPlayer=1 1,maxRaises=2 2,numSuits=2,numRanks=4,numHoleCards=1,"
    "numBoardCards=0 1)",
    "battleship 3x2": "battleship(board_width=3,board_height=2,ship_sizes=[2],"
    "ship_values=[1],num_shots=2,allow_repeated_shots=False)",
}
NO_LIMIT = (
    "universal_poker(betting=nolimit,numPlayers=2,numRounds=2,blind=1 2,"
    "firstPlayer=1 2,numSuits=2,numRanks=4,numHoleCards=1,numBoardCards=0 1,"
    "stack=200 200,bettingAbstraction=fcpa)"
)
HOLDEM = (
    "universal_poker(betting=limit,numPlayers=2,numRounds=2,blind=50 100,"
    "raiseSize=100 100,firstPlayer=1 2,maxRaises=3 3,numSuits=4,numRanks=13,"
    "numHoleCards=2,numBoardCards=0 3)"
)
# As in the paper on Deep CFR (Brown et al. 2019), with one more raise on the flop.
FLOP_HOLDEM = HOLDEM.replace("maxRaises=3 3", "maxRaises=3 4")
LARGE = {
    "phantom_ttt": "phantom_ttt",
    "dark_hex 3x3": "dark_hex(board_size=3,gameversion=adh)",
    "liars_dice, 2 dice of 6 sides": "liars_dice(numdice=2)",
    "flop hold'em": HOLDEM,
}

Player = Callable[[int], object]  # Plays that many rounds.


def looped(step: Callable[[], object]) -> Player:
    def play(rounds: int) -> None:
        for _ in range(rounds):
            step()

    return play


def seconds(work: Callable[..., object], *arguments: Any) -> float:
    start = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - start


def speeds(players: Sequence[Player], turns: int = 41) -> list[list[float]]:
    """Each player's rounds a second, in short turns taken in rotation."""
    sizes = []
    for play in players:
        play(100)
        size = 10
        while seconds(play, size) < 0.03:
            size *= 2
        sizes.append(size)
    pairs = list(zip(players, sizes, strict=True))
    rows = [[size / seconds(play, size) for play, size in pairs] for _ in range(turns)]
    return [list(column) for column in zip(*rows, strict=True)]


def ratio(ours: Sequence[float], theirs: Sequence[float]) -> float:
    """The median of the ratios of turns that ran side by side."""
    return statistics.median(a / b for a, b in zip(ours, theirs, strict=True))


def in_new_process(work: Callable[..., Any], *arguments: Any) -> Any:
    """For memory figures, which a process's past would blur."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(work, arguments)


def print_table(
    title: str, heading: Sequence[str], rows: Iterable[Sequence[Any]]
) -> None:
    """Prints Markdown, a row as soon as it is measured."""
    print(f"\n{title} ({platform.machine()}, {os.cpu_count()} cores)\n")
    print("| " + " | ".join(heading) + " |\n" + "| --- " * len(heading) + "|")
    for row in rows:
        cells = (
            f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row
        )
        print("| " + " | ".join(cells) + " |", flush=True)
