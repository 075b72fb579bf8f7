"""A network's speed beside an earlier release and beside the game, and on two cores."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from absl import app, flags
from common import FLOP_HOLDEM, print_table, ratio
from network_games import HOLDEM, chosen
from network_speed_child import Turn
from training import unpack

import open_spiel_localomd as osl
from open_spiel_localomd._game.drivers.choice import DriverChoice
from open_spiel_localomd._game.drivers.lockstep import Lockstep
from open_spiel_localomd._game.inspection import survey, tensors
from open_spiel_localomd._play import distributions

FLAGS = flags.FLAGS
flags.DEFINE_multi_enum("part", ["games"], ["games", "cores"], "What to run.")
flags.DEFINE_string("earlier", "23890e7", "The commit that --part=games compares with.")
flags.DEFINE_integer("turns", 12, "The timed turns of each, after half as many others.")

_NAMES = "dou_dizhu dark_chess hearts oh_hell backgammon euchre gin_rummy phantom_ttt"
GAMES = {name: name for name in _NAMES.split()}
GAMES |= {HOLDEM: FLOP_HOLDEM, "Leduc": "leduc_poker"}
_CHILD = str(Path(__file__).with_name("network_speed_child.py"))
_TURN_SECONDS = 1.0
_SLOTS = 256


class Trainer:
    """A solver in a process of its own, which trains only when it is asked to."""

    def __init__(self, game: str, package_folder: Path | str) -> None:
        self._process = subprocess.Popen(
            [sys.executable, _CHILD, game],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=os.environ | {"PYTHONPATH": str(package_folder)},
        )

    def turn(self) -> Turn:
        assert self._process.stdout is not None
        print(_TURN_SECONDS, file=self._process.stdin, flush=True)
        return Turn(*map(float, self._process.stdout.readline().split()))

    def close(self) -> None:
        self._process.communicate()


class Limit:
    """The bridge, playing at random and writing each seat's tensor, with no network."""

    def __init__(self, name: str) -> None:
        game = osl.load_game(name)
        self._form = tensors.required_form(game, survey.best_kind(game))
        self._games = Lockstep(DriverChoice(game, "native").open(1), self._form.actions)
        self._rng = np.random.default_rng(0)

    def decisions_a_second(self) -> float:
        games = self._games
        slots = np.arange(_SLOTS)
        decisions = 0
        start = time.perf_counter()
        while time.perf_counter() - start < _TURN_SECONDS / 2:
            games.place(slots, games.random_keys(_SLOTS, self._rng))
            found = games.step(slots)
            while len(found.slots):
                decisions += len(found.slots)
                games.tensors(found.slots, self._form)
                legal = found.legal
                drawn = distributions.draw(
                    distributions.uniform(legal), legal, found.rolls
                )
                found = games.step(found.slots, legal.ids[drawn])
        return decisions / (time.perf_counter() - start)


def beside_earlier(name: str, earlier_folder: str) -> list[Any]:
    """The two take turns, so that a busy machine slows both alike."""
    trainers = [
        Trainer(GAMES[name], folder)
        for folder in (Path(osl.__file__).parents[1], earlier_folder)
    ]
    limit = Limit(GAMES[name])
    for trainer in trainers * (FLAGS.turns // 2):
        trainer.turn()
    ours, earlier, limits = [], [], []
    for turn in range(FLAGS.turns):
        ours.append(trainers[0].turn())
        earlier.append(trainers[1].turn())
        if turn % 4 == 0:
            limits.append(limit.decisions_a_second())
    for trainer in trainers:
        trainer.close()

    episodes = [each.episodes_a_second for each in ours]
    decisions = statistics.median(each.decisions_a_second for each in ours)
    return [
        name,
        f"{statistics.median(episodes):,.0f}",
        ratio(episodes, [each.episodes_a_second for each in earlier]),
        f"{round(decisions, -2):,.0f}",
        f"{round(statistics.median(limits), -2):,.0f}",
        round(ours[-1].peak_megabytes),
    ]


def games_part() -> None:
    heading = [
        "game",
        "episodes a second",
        f"over {FLAGS.earlier}",
        "decisions a second",
        "the limit",
        "peak MB",
    ]
    with tempfile.TemporaryDirectory() as folder:
        unpack(FLAGS.earlier, folder)
        rows = (beside_earlier(name, folder) for name in chosen(GAMES))
        print_table("One core", heading, rows)


def throughput(*commands: list[str]) -> float:
    """The episodes a second of commands that run at the same time."""
    environment = os.environ | {"OMP_NUM_THREADS": "1"}
    jobs = [
        subprocess.Popen(command, stdout=subprocess.PIPE, env=environment)
        for command in commands
    ]
    return sum(float(job.communicate()[0]) for job in jobs)


def second_core(name: str) -> Iterator[list[Any]]:
    child = [_CHILD, GAMES[name], "--rounds=150"]
    alone = [sys.executable, *child]
    launcher = [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node=2"]
    ways = {
        "one solver": [alone],
        "threads=2": [[*alone, "--threads=2"]],
        "two separate solvers": [alone, alone],
        "two processes under torchrun": [[*launcher, *child]],
    }
    turns = [[throughput(*way) for way in ways.values()] for _ in range(3)]
    columns = list(zip(*turns, strict=True))
    for way, column in zip(ways, columns, strict=True):
        yield [way, round(statistics.median(column)), ratio(column, columns[0])]


def main(_: list[str]) -> None:
    if "games" in FLAGS.part:
        games_part()
    if "cores" in FLAGS.part:
        heading = ["way", "episodes a second", "over one solver"]
        for name in FLAGS.only or [HOLDEM]:
            print_table(f"Two cores, on {name}", heading, second_core(name))


if __name__ == "__main__":
    app.run(main)
