"""DeepLocalOMDSolver's NashConv, and the measures that use a network."""

import multiprocessing
import resource
import statistics
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyspiel
from absl import app, flags
from common import looped, print_table, seconds
from network_games import (
    BOARDS,
    DARK_HEX,
    GAMES,
    GIN,
    HELD_OUT,
    HOLDEM,
    PHANTOM,
    TUNED_ON,
    chosen,
    load,
    score,
)
from open_spiel.python.policy import Policy
from training import Budget, trained

import open_spiel_localomd as osl
from open_spiel_localomd._runtime.arrays import Array

# The weights of fold, call and raise, before the illegal ones are taken out.
FIXED = {
    "always calling": (0, 1, 0),
    "always raising": (0, 1e-9, 1),
    "uniform": (1, 1, 1),
}
ADAM = "Adam for SOAP"
NO_REACH = "no weight for the others' reach"
NO_CENTRING = "no centring"
NO_SHARING = "no sharing of the temperature"
# Changes to the config.
VARIANTS: dict[str, dict[str, Any]] = {
    "the default": {},
    "no weight decay": {"weight_decay": 0},
    "an on-policy policy gradient": {"exploration": 0, "neurd_share": 0},
    "no NeuRD share in the step": {"neurd_share": 0},
    "no floor under the logits": {"logit_floor": 100},
    "independent draws": {"counters": 0},
    "layers of one scale": {"direct_scale": 1, "feature_scale": 1},
    "no temperature": {"temperature": 0, "least_temperature": 0},
    "one temperature for all sets": {"visits_power": 0},
    "no anchor": {"anchor_time": 1, "anchor_pull": 0},
    "no trimming": {"cutoff": 0},
    NO_SHARING: {"long_episode": 1e9},
    "a frozen random encoder": {"encoder_pace": 1e-9},
    "no averaging": {"average_pace": 1e9},
    ADAM: {},
    NO_REACH: {},
    NO_CENTRING: {},
}
SHORT_RUN = 400_000  # Episodes.
LONG_GAME_EPISODES = 6000
BOARD_DECISIONS = 10**7
TAIL = 10**7, 26 * 10**6  # Episodes. The last is about an hour with `threads=2`.

FLAGS = flags.FLAGS
PARTS = ["episodes", "tail", "others", "boards", "ablation", "short_ablation"]
PARTS += ["long_episodes", "exploit", "match"]
flags.DEFINE_multi_enum("part", ["episodes"], PARTS, "What to run.")


class Fixed(Policy):
    """A poker policy that ignores the cards."""

    def __init__(self, game: pyspiel.Game, weights: tuple[float, ...]) -> None:
        super().__init__(game, [0, 1])
        self._weights = weights

    def action_probabilities(
        self, state: Any, player_id: Any = None
    ) -> dict[int, float]:
        legal = state.legal_actions()
        total = sum(self._weights[action] for action in legal)
        return {action: self._weights[action] / total for action in legal}

    def batch_probabilities(
        self, tensors: Array, legal: Array, players: Array
    ) -> Array:
        masked = legal * np.array(self._weights)
        return masked / masked.sum(axis=1, keepdims=True)


def run(name: str, seed: int, folder: str, episodes: int) -> tuple[float, float]:
    """NashConv, and the process's peak megabytes before scoring."""
    policy = trained(name, Budget(episodes=episodes), folder, seed)[0]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
    return score(name, policy), peak


def mccfr(name: str, seed: int) -> float:
    game = load(name)
    solver = pyspiel.OutcomeSamplingMCCFRSolver(game, seed=seed)
    looped(solver.run_iteration)(GAMES[name][1] // 2)
    return osl.nash_conv(game, solver.average_policy())


def ablated(variant: str, name: str, seed: int, episodes: int, flops: int) -> float:
    """It changes the package, so it needs a process of its own."""
    from open_spiel_localomd._neural import learner, optimizer, targets

    kind = osl.DeepLocalOMDSolver
    kind._CONFIG = kind._CONFIG._replace(**VARIANTS[variant])
    if variant == ADAM:
        optimizer._WIDEST = 0
    if variant == NO_REACH:
        targets.others_reach = lambda batch, ratios: np.ones_like(ratios)
    if variant == NO_CENTRING:
        learner.Learner._centred_layers = lambda self: {}  # type: ignore[method-assign]
    solver = kind(load(name), seed=seed)
    solver.run(episodes // solver.settings["batch_size"])
    return score(name, solver.average_policy(), flops)


def ablation(pool: Any) -> None:
    """At each game's full length, with a figure for each seed."""
    games = HOLDEM, PHANTOM, GIN

    def cell(variant: str, name: str) -> str:
        episodes = GAMES[name][1]
        jobs = [(variant, name, seed, episodes, 100) for seed in range(FLAGS.seeds)]
        return ", ".join(f"{each:.3g}" for each in pool.starmap(ablated, jobs, 1))

    rows = (
        [variant, *(cell(variant, name) for name in games)]
        for variant in chosen(VARIANTS)
    )
    print_table("NashConv, or points lost to the bot", ["variant", *games], rows)


def short_ablation(pool: Any) -> None:
    games = HOLDEM, "Leduc"

    jobs = {
        variant: [
            pool.apply_async(ablated, (variant, name, 0, SHORT_RUN, 30))
            for name in games
        ]
        for variant in chosen(VARIANTS)
    }
    rows = ([variant, *(job.get() for job in own)] for variant, own in jobs.items())
    print_table(f"NashConv at {SHORT_RUN:,} episodes", ["variant", *games], rows)


def shared_temperature() -> list[Any]:
    """In a game of long episodes, the default against a run that does not share it."""
    warnings.simplefilter("ignore")
    game = osl.load_game("backgammon")
    policies = []
    for variant in "the default", NO_SHARING:
        solver = osl.DeepLocalOMDSolver(game, seed=0)
        learner = solver._learner
        learner.config = learner.config._replace(**VARIANTS[variant])
        while solver.episodes < LONG_GAME_EPISODES:
            solver.iteration()
        policies.append(solver.average_policy())
    match = osl.head_to_head(game, policies[0], policies[1], episodes=700)
    return [f"{solver.episodes:,}", match.overall]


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


def tail(folder: str) -> Iterator[list[Any]]:
    """One long run of hold'em, on enough flops to tell its points apart."""
    for episodes in TAIL:
        policy, _ = trained(HOLDEM, Budget(episodes=episodes), folder)
        yield [f"{episodes:,}", score(HOLDEM, policy, flops=400)]


def usual_policy(name: str, folder: str) -> Any:
    return trained(name, Budget(episodes=GAMES[name][1]), folder)[0]


def on_board(job: tuple[str, str]) -> list[Any]:
    name, folder = job
    policy, spent = trained(name, Budget(decisions=BOARD_DECISIONS), folder)
    episodes = f"{spent.episodes:,.0f}"
    if name in (PHANTOM, DARK_HEX):
        return [name, episodes, score(name, policy), "exact"]
    bound = osl.exploit(policy.game, policy, method="network")
    return [name, episodes, bound, "exploit's lower bound"]


def exploited(job: tuple[str, int, str]) -> list[Any]:
    name, episodes, folder = job
    if name in FIXED:
        game_name, policy = HOLDEM, Fixed(load(HOLDEM), FIXED[name])
    else:
        game_name, policy = name, usual_policy(name, folder)
    found = osl.exploit(policy.game, policy, episodes, method="network")
    truth = score(game_name, policy, 400 if name == HOLDEM else 100)
    return [name, f"{episodes:,}", truth, found, found.mean / truth]


def match() -> list[Any]:
    class OneByOne(Policy):
        def action_probabilities(self, state: Any, player_id: Any = None) -> Any:
            return policy.action_probabilities(state)

    policy = usual_policy(HOLDEM, FLAGS.folder)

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
            heading = ["episodes", "NashConv on 400 flops"]
            print_table(HOLDEM, heading, tail(FLAGS.folder))
        if "ablation" in FLAGS.part:
            ablation(pool)
        if "short_ablation" in FLAGS.part:
            short_ablation(pool)
        if "others" in FLAGS.part:
            convergence(pool, HELD_OUT)
        if "boards" in FLAGS.part:
            rows = pool.imap(
                on_board, [(name, FLAGS.folder) for name in chosen(BOARDS)]
            )
            heading = ["game", "episodes", "NashConv", "how"]
            print_table(f"After {BOARD_DECISIONS:,} decisions", heading, rows)
        if "exploit" in FLAGS.part:
            budgets = {HOLDEM: 10**7, **dict.fromkeys([*FIXED, PHANTOM], 10**6)}
            jobs = [(name, budgets[name], FLAGS.folder) for name in chosen(budgets)]
            heading = ["policy", "episodes", "NashConv", "exploit", "share"]
            print_table("Responses by a network", heading, pool.imap(exploited, jobs))
    if "long_episodes" in FLAGS.part:
        heading = ["episodes", f"the default against {NO_SHARING}"]
        print_table("backgammon", heading, [shared_temperature()])
    if "match" in FLAGS.part:
        heading = ["one state at a time", "in batches", "ratio"]
        print_table("head_to_head's episodes a second", heading, [match()])


if __name__ == "__main__":
    app.run(main)
