"""DeepLocalOMDSolver's NashConv, and the measures that use a network."""

import multiprocessing
import resource
import statistics
from typing import Any

import numpy as np
import pyspiel
from absl import app, flags
from common import looped, print_table, seconds
from network_games import (
    GAMES,
    HELD_OUT,
    HOLDEM,
    PHANTOM,
    TUNED_ON,
    chosen,
    load,
    score,
    trained,
)
from open_spiel.python.policy import Policy

import open_spiel_localomd as osl
from open_spiel_localomd._runtime.arrays import Array

# The odds of fold, call and raise, before the illegal ones are taken out.
FIXED = {
    "always calling": (0, 1, 0),
    "always raising": (0, 1e-9, 1),
    "uniform": (1, 1, 1),
}
ON_POLICY = "on-policy, with a state value"
_NO_ANCHOR = {"anchor_pull": 0, "anchor_time": 0}
# Changes to the recipe.
VARIANTS: dict[str, dict[str, Any]] = {
    "the default": {},
    ON_POLICY: {"exploration": 0, "evenness": 0, **_NO_ANCHOR},
    "no even share in the step": {"evenness": 0},
    "no anchor": _NO_ANCHOR,
    "independent draws": {"strata": 0},
    "no forgetting": {"forgetting": 0},
    "layers of one scale": {"direct_scale": 1, "feature_scale": 1},
    "no temperature": {"temperature": 0, "warmth": 0},
    "an encoder that does not follow the critic's": {"encoder_pace": 1e-9},
    "no averaging": {"average_pace": 1e9},
    "Adam for SOAP": {},
}
ABLATED_AT = 400_000  # Episodes.

FLAGS = flags.FLAGS
PARTS = ["episodes", "tail", "others", "ablation", "exploit", "match"]
flags.DEFINE_multi_enum("part", ["episodes"], PARTS, "What to run.")
flags.DEFINE_integer("seeds", 3, "How many seeds.")
flags.DEFINE_string("folder", "benchmark_results", "Where trained solvers are kept.")


class Fixed(Policy):
    """A poker policy that ignores the cards."""

    def __init__(self, game: pyspiel.Game, odds: tuple[float, ...]) -> None:
        super().__init__(game, [0, 1])
        self._odds = odds

    def action_probabilities(
        self, state: Any, player_id: Any = None
    ) -> dict[int, float]:
        legal = state.legal_actions()
        total = sum(self._odds[action] for action in legal)
        return {action: self._odds[action] / total for action in legal}

    def batch_probabilities(
        self, tensors: Array, legal: Array, players: Array
    ) -> Array:
        weights = legal * np.array(self._odds)
        return weights / weights.sum(axis=1, keepdims=True)


def run(name: str, seed: int, folder: str, episodes: int) -> tuple[float, float]:
    """NashConv, and the process's peak megabytes before scoring."""
    policy = trained(name, seed, folder, episodes).average_policy()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
    return score(name, policy), peak


def mccfr(name: str, seed: int) -> float:
    game = load(name)
    solver = pyspiel.OutcomeSamplingMCCFRSolver(game, seed=seed)
    looped(solver.run_iteration)(GAMES[name][1] // 2)
    return osl.nash_conv(game, solver.average_policy())


def ablated(variant: str, name: str) -> float:
    """It changes the package, so it needs a process of its own."""
    from open_spiel_localomd._neural import optimizer

    kind = osl.DeepLocalOMDSolver
    kind._RECIPE = kind._RECIPE._replace(**VARIANTS[variant])
    if variant == "Adam for SOAP":
        optimizer._WIDEST = 0
    solver = kind(load(name), seed=0)
    if variant == ON_POLICY:  # The critic's first output is the value.
        solver._learner.critic.head.register_forward_hook(
            lambda _, __, outputs: (
                outputs * (outputs.new_ones(outputs.shape).cumsum(1) == 1)
            )
        )
    solver.run(ABLATED_AT // solver.settings["batch_size"])
    return score(name, solver.average_policy(), flops=30)


def convergence(pool: Any, games: dict[str, tuple[str, int]]) -> None:
    def rows() -> Any:
        seeds = range(FLAGS.seeds)
        jobs = {
            name: [
                pool.apply_async(run, (name, seed, FLAGS.folder, games[name][1]))
                for seed in seeds
            ]
            for name in chosen(games)
        }
        for name, results in jobs.items():
            convs, peaks = zip(*(each.get() for each in results), strict=True)
            peer: Any = "-"
            if name not in (HOLDEM, PHANTOM):
                peer = statistics.median(
                    pool.starmap(mccfr, [(name, s) for s in seeds])
                )
            by_seed = " ".join(f"{conv:.3g}" for conv in convs)
            yield [
                name,
                f"{games[name][1]:,}",
                statistics.median(convs),
                by_seed,
                peer,
                max(peaks),
            ]

    heading = ["game", "episodes", "NashConv", "by seed", "MCCFR", "peak MB"]
    print_table(f"Medians of {FLAGS.seeds} seeds", heading, rows())


def exploited(job: tuple[str, int, str]) -> list[Any]:
    name, episodes, folder = job
    if name in FIXED:
        game_name, policy = HOLDEM, Fixed(load(HOLDEM), FIXED[name])
    else:
        game_name, policy = name, trained(name, 0, folder).average_policy()
    found = osl.exploit(policy.game, policy, episodes, method="network")
    truth = score(game_name, policy, 400 if name == HOLDEM else 100)
    return [name, f"{episodes:,}", truth, found, found.mean / truth]


def match() -> list[Any]:
    class OneByOne(Policy):
        def action_probabilities(self, state: Any, player_id: Any = None) -> Any:
            return policy.action_probabilities(state)

    policy = trained(HOLDEM, 0, FLAGS.folder).average_policy()

    def speed(each: Any, episodes: int) -> float:
        return (
            2
            * episodes
            / seconds(
                lambda: osl.head_to_head(policy.game, each, each, episodes=episodes)
            )
        )

    slow, quick = zip(
        *(
            (speed(OneByOne(policy.game, [0, 1]), 200), speed(policy, 1000))
            for _ in range(7)
        ),
        strict=True,
    )
    ratio = statistics.median(np.divide(quick, slow))
    return [round(statistics.median(slow)), round(statistics.median(quick)), ratio]


def main(_: list[str]) -> None:
    with multiprocessing.get_context("spawn").Pool(
        FLAGS.workers, maxtasksperchild=1
    ) as pool:
        if "episodes" in FLAGS.part:
            convergence(pool, TUNED_ON)
        if "tail" in FLAGS.part:
            convergence(pool, {HOLDEM: (HOLDEM, 10**7)})
        if "ablation" in FLAGS.part:
            games = HOLDEM, "Leduc"
            rows = (
                [variant, *pool.starmap(ablated, [(variant, g) for g in games], 1)]
                for variant in chosen(VARIANTS)
            )
            print_table(
                f"NashConv at {ABLATED_AT:,} episodes", ["variant", *games], rows
            )
        if "others" in FLAGS.part:
            convergence(pool, HELD_OUT)
        if "exploit" in FLAGS.part:
            budgets = {HOLDEM: 10**7, **dict.fromkeys([*FIXED, PHANTOM], 10**6)}
            jobs = [(name, budgets[name], FLAGS.folder) for name in chosen(budgets)]
            heading = ["policy", "episodes", "NashConv", "exploit", "share"]
            print_table("Responses by a network", heading, pool.imap(exploited, jobs))
    if "match" in FLAGS.part:
        heading = ["one state at a time", "in batches", "ratio"]
        print_table("head_to_head's episodes a second", heading, [match()])


if __name__ == "__main__":
    app.run(main)
