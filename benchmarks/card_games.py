"""DeepLocalOMDSolver on real card games: against bots, PPO and an earlier release."""

import multiprocessing
import time
from collections.abc import Callable, Sequence
from typing import Any

import ppo
import torch
from absl import app, flags
from common import print_table
from network_games import (
    EUCHRE,
    GIN,
    HELD_OUT_CARDS,
    HOLDEM,
    against_simple_bot,
    chosen,
    load,
    score,
)
from training import Budget, trained, trained_earlier

import open_spiel_localomd as osl
from open_spiel_localomd._measures import search_bots

FLAGS = flags.FLAGS
SECONDS = {"bots": 600, "sharpness": 600, "ppo": 180, "earlier": 60}
flags.DEFINE_multi_enum("part", ["bots"], list(SECONDS), "What to run.")
flags.DEFINE_float(
    "seconds", None, "The training time of a run, if not the part's own."
)

EARLIER = "23890e7"
PPO_SETTINGS = {
    "PPO, entropy 0.02": ppo.Settings(entropy_bonus=0.02),
    "PPO, entropy 0.1": ppo.Settings(entropy_bonus=0.1),
    "PPO, entropy 0.05, rate 0.003, 2 epochs": ppo.Settings(
        entropy_bonus=0.05, learning_rate=0.003, epochs=2
    ),
}
OURS = "DeepLocalOMDSolver"


def against_bot(name: str, seed: int, seconds: float, folder: str) -> list[Any]:
    policy, spent = trained(name, Budget(seconds=seconds), folder, seed)
    if name == GIN:
        result = against_simple_bot(policy, hands=4000)
    else:
        bot = search_bots.checked("ismcts", policy.game, simulations=100)
        result = osl.head_to_head(policy.game, policy, bot, episodes=1600).overall
    return [name, seed, f"{spent.episodes:,.0f}", result]


def match(name: str, policy: Any, other: Any, episodes: int) -> Any:
    """The points in a hand, which in euchre are a team's."""
    team = (0, 2) if name == EUCHRE else None
    game = other.game
    return osl.head_to_head(game, policy, other, episodes=episodes, team=team).overall


def against_soft(name: str, seed: int, seconds: float, folder: str) -> list[Any]:
    policy, _ = trained(name, Budget(seconds=seconds), folder, seed)
    softened = osl.DeepLocalOMDSolver(policy.game, initial_policy=policy, sharpness=1)
    return [name, seed, match(name, policy, softened.average_policy(), episodes=5000)]


def trained_ppo(name: str, settings: ppo.Settings, seconds: float) -> tuple[Any, int]:
    torch.set_num_threads(1)
    peer = ppo.PPO(load(name), seed=0, settings=settings)
    peer.iteration(progress=0)
    start = time.perf_counter()
    while (spent := time.perf_counter() - start) < seconds:
        peer.iteration(progress=spent / seconds)
    return peer.policy(), peer.episodes


def beside_ppo(name: str, solver: str, seconds: float, folder: str) -> list[Any]:
    ours, spent = trained(name, Budget(seconds=seconds), folder)
    policy, episodes = ours, spent.episodes
    against_ours: Any = "-"
    if solver != OURS:
        policy, episodes = trained_ppo(name, PPO_SETTINGS[solver], seconds)
        policy._actor.sharpness = ours._actor.sharpness  # It helps a peer as much.
        against_ours = match(name, policy, ours, episodes=3000)
    loss = "-" if name == EUCHRE else score(name, policy, flops=30)
    return [name, solver, f"{episodes:,.0f}", against_ours, loss]


def gain(game: Any, policy: Any, other: Any) -> list[str]:
    """What `policy` gains by taking a seat from `other`: in all, and in its worst."""
    with_it = osl.head_to_head(game, policy, other, episodes=1500)
    without = osl.head_to_head(game, other, other, episodes=1500)

    def difference(first: Any, second: Any) -> tuple[float, float]:
        return first.mean - second.mean, (first.margin**2 + second.margin**2) ** 0.5

    overall = difference(with_it.overall, without.overall)
    worst = min(map(difference, with_it.seats, without.seats))
    return [f"{mean:+.3g} ± {margin:.2g}" for mean, margin in (overall, worst)]


def beside_earlier(name: str, seconds: float, folder: str) -> list[Any]:
    ours, _ = trained(name, Budget(seconds=seconds), folder)
    return [name, *gain(ours.game, ours, trained_earlier(EARLIER, name, seconds))]


def run_part(
    part: str, row: Callable[..., Any], jobs: Sequence[Any], heading: list[str]
) -> None:
    if part not in FLAGS.part:
        return
    seconds = FLAGS.seconds or SECONDS[part]
    with multiprocessing.get_context("spawn").Pool(FLAGS.workers) as pool:
        rows = [pool.apply_async(row, (*job, seconds, FLAGS.folder)) for job in jobs]
        print_table(f"{seconds:.0f} s on one core", heading, (r.get() for r in rows))


def main(_: list[str]) -> None:
    runs = [
        (name, seed) for name in chosen([GIN, EUCHRE]) for seed in range(FLAGS.seeds)
    ]
    run_part(
        "bots",
        against_bot,
        runs,
        ["game", "seed", "episodes", "points a hand against the bot"],
    )
    run_part(
        "sharpness",
        against_soft,
        runs,
        ["game", "seed", "points a hand against its own soft policy"],
    )
    names = chosen([GIN, EUCHRE, HOLDEM])
    run_part(
        "ppo",
        beside_ppo,
        [(name, solver) for solver in [OURS, *PPO_SETTINGS] for name in names],
        ["game", "solver", "episodes", "against ours", "NashConv, or loss to the bot"],
    )
    run_part(
        "earlier",
        beside_earlier,
        [(name,) for name in chosen(HELD_OUT_CARDS)],
        ["game", f"gain over {EARLIER}", "in the worst seat"],
    )


if __name__ == "__main__":
    app.run(main)
