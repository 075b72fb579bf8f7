"""The exact solvers off the path, from a warm start, and with a user's own step."""

import math
import runpy
import statistics
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from absl import app, flags
from common import print_table, ratio, seconds
from exact_games import TWELVE, UNSEEN, load
from scipy import optimize, sparse

import open_spiel_localomd as osl
from open_spiel_localomd.compare._linear_programme import _constraints

RIVER = Path(__file__).parents[1] / "python_examples" / "river_example.py"
LOCKED = (
    "Leduc",
    "goofspiel 5",
    "battleship 2x2",
    "poker, 5 ranks",
    "no-limit poker",
    "oshi_zumo",
    "liars_dice, 2 dice of 3 sides",
)


def against_uniform(form: osl.SequenceForm, player: int) -> np.ndarray:
    return form.utilities(player, [form.plan(p, form.uniform(p)) for p in range(2)])


def earned(solver: Any) -> float:
    """Against uniform play, in the mean over the seats."""
    form = solver.form
    plans = map(form.plan, range(2), solver.strategies())
    return sum(plan @ against_uniform(form, p) for p, plan in enumerate(plans)) / 2


def most_earned(form: osl.SequenceForm, player: int, value: float) -> float:
    """By a plan that secures the player's value, or NaN if HiGHS needs too long."""
    payoffs = -form.payoffs.T if player else form.payoffs
    ours, theirs = _constraints(form, player), _constraints(form, 1 - player)
    sequences, values = ours.shape[1], theirs.shape[0]
    found = optimize.linprog(
        c=-np.append(against_uniform(form, player), np.zeros(values)),
        A_ub=sparse.hstack([-payoffs.T, theirs.T]),
        b_ub=np.zeros(theirs.shape[1]),
        A_eq=sparse.hstack([ours, sparse.csr_array((ours.shape[0], values))]),
        b_eq=np.eye(1, ours.shape[0])[0],
        bounds=[(0, None)] * sequences
        + [(value - 1e-10, None)]
        + [(None, None)] * (values - 1),
        options={"time_limit": FLAGS.lp_seconds},
    )
    return -found.fun if found.success else math.nan


def mistakes() -> None:
    def row(label: str, text: str) -> list[Any]:
        ours = osl.ExactLocalOMDSolver(load(text))
        form = ours.form
        rival = osl.ExactCFRSolver(form, "dcfr")
        ours.run(3000)
        rival.run(3000)
        x, y = map(form.plan, range(2), ours.strategies())
        value = x @ form.payoffs @ y
        best = math.nan
        if ours.nash_conv() < 1e-10 and not math.isnan(
            first := most_earned(form, 0, value)
        ):
            best = (first + most_earned(form, 1, -value)) / 2
        return [label, *(f"{each:.5g}" for each in (earned(rival), earned(ours), best))]

    games = TWELVE | UNSEEN
    heading = ["game", "DCFR", "ours", "the best equilibrium"]
    print_table(
        "The payoff against uniform play", heading, map(row, games, games.values())
    )


def warm() -> None:
    """Each lock holds one action at a decision that the solution often reaches."""
    rng = np.random.default_rng(0)
    ratios: dict[str, list[float]] = {}
    for label in LOCKED:
        game = load(TWELVE[label])
        goal = 1e-6 * (game.max_utility() - game.min_utility())
        first = osl.ExactLocalOMDSolver(game)
        first.run(3000)
        policy = first.average_policy()
        rows = osl.evaluate(game, policy).rows()
        common = [
            row for row in rows if row["reach"] > 0.003 and row["probability"] < 1
        ]
        for row in (common[i] for i in rng.choice(len(common), 5)):
            lock = {(row["player"], row["information_state"]): {row["action"]: 1}}
            made = (
                osl.ExactLocalOMDSolver(game, fixed=lock, initial_policy=p)
                for p in (None, policy)
            )
            cold, hot = (seconds(solver.run_until, goal, 10) for solver in made)
            ratios.setdefault(label, []).append(cold / hot)
    ratios["all"] = [each for own in ratios.values() for each in own]
    rows_ = ([label, statistics.median(own), min(own)] for label, own in ratios.items())
    print_table(
        "A cold start's seconds over a warm one's", ["game", "median", "least"], rows_
    )


def cfr_plus(strategy: Any, utility: Any, memory: Any, t: int) -> float:
    value = total = 0.0
    for a in range(len(strategy)):
        value += strategy[a] * utility[a]
    for a in range(len(strategy)):
        memory[0, a] = max(memory[0, a] + utility[a] - value, 0.0)
        total += memory[0, a]
    for a in range(len(strategy)):
        strategy[a] = memory[0, a] / total if total > 0 else 1 / len(strategy)
    return value


def own() -> None:
    osl.ExactCFRSolver(
        load("liars_dice(dice_sides=5)")
    )  # It loads all that is compiled.
    made: list[Any] = []
    first = seconds(
        lambda: made.append(osl.ExactCFRSolver(load("liars_dice"), "cfr_plus"))
    )
    form = made[0].form
    print(
        "A second solver's set-up over the first's:",
        seconds(osl.ExactCFRSolver, form) / first,
    )
    made.append(osl.ExactSolver(form, cfr_plus))
    turns = [[seconds(solver.run, 100) for solver in made[::-1]] for _ in range(15)]
    print("CFR+ as a step over the built-in one:", ratio(*zip(*turns, strict=True)))

    river = runpy.run_path(str(RIVER))["River"]

    def solve() -> None:
        form = river("7s9h9cTc2d", [["all"]] * 2, 1000, 4500, [1]).form
        assert osl.ExactLocalOMDSolver(form).run_until(nash_conv=1)

    print("Seconds to set up and solve the river to 0.1% of the pot:", seconds(solve))


PARTS = {part.__name__: part for part in (mistakes, warm, own)}
FLAGS = flags.FLAGS
flags.DEFINE_multi_enum("part", list(PARTS), list(PARTS), "What to measure.")
flags.DEFINE_float("lp_seconds", 10, "The limit for each linear programme.")


def main(_: list[str]) -> None:
    warnings.simplefilter("ignore")
    osl.ExactLocalOMDSolver(load("kuhn_poker")).run_until(1e-9)  # Compiles.
    for name in FLAGS.part:
        PARTS[name]()


if __name__ == "__main__":
    app.run(main)
