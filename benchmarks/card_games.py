"""DeepLocalOMDSolver on real card games: against bots, and without each feature."""

import math
import multiprocessing
from collections.abc import Callable, Sequence
from typing import Any

from absl import app, flags
from common import print_table
from network_games import EUCHRE, GIN, HELD_OUT_CARDS, against_simple_bot, chosen, load
from training import Budget, trained

import open_spiel_localomd as osl
from open_spiel_localomd._measures import search_bots

FLAGS = flags.FLAGS
SECONDS = {"bots": 600, "sharpness": 600, "features": 120}
flags.DEFINE_multi_enum("part", ["bots"], list(SECONDS), "What to run.")
flags.DEFINE_float(
    "seconds", None, "The training time of a run, if not the part's own."
)

FEATURES = "canonical_form", "convolution", "last_cards"


def against_bot(name: str, seed: int, seconds: float, folder: str) -> list[Any]:
    soft, spent = trained(name, Budget(seconds=seconds), folder, seed)
    policy = soft.sharpened()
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
    return [name, seed, match(name, policy.sharpened(), policy, episodes=5000)]


def gain(policy: Any, other: Any, hands: int) -> str:
    """What `policy` gains in a hand by taking one seat at a table of `other`."""
    with_it, without = (
        osl.head_to_head(other.game, each, other, episodes=hands, seed=seed).overall
        for seed, each in enumerate([policy, other])
    )
    margin = math.hypot(with_it.margin, without.margin)
    return f"{with_it.mean - without.mean:+.3g} ± {margin:.2g}"


def features_of(name: str, wanted: str) -> set[str]:
    try:
        return set(
            osl.DeepLocalOMDSolver(load(name), features=wanted).settings["features"]
        )
    except ValueError:  # It does not apply.
        return set()


def ablated(name: str, seed: int, seconds: float, folder: str) -> list[Any]:
    """What each feature gains in equal time, beside the game's other default ones."""

    def policy(features: set[str]) -> Any:
        budget = Budget(seconds=seconds)
        return trained(name, budget, folder, seed, features=sorted(features))[0]

    usual = features_of(name, "auto")
    return [name, seed] + [
        gain(policy(usual | {part}), policy(usual - {part}), HELD_OUT_CARDS[name])
        if features_of(name, part)
        else ""
        for part in FEATURES
    ]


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
    run_part(
        "features",
        ablated,
        [(n, seed) for seed in range(FLAGS.seeds) for n in chosen(HELD_OUT_CARDS)],
        ["game", "seed", *FEATURES],
    )


if __name__ == "__main__":
    app.run(main)
