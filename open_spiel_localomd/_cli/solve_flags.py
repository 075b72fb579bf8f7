"""The flags of `localomd`, and the solver that they start or resume."""

import inspect
import os
from typing import Any

import pyspiel
from absl import flags

from open_spiel_localomd._cli.shell import Command
from open_spiel_localomd._game.loading import GameSource
from open_spiel_localomd._policies import reading
from open_spiel_localomd._policies.table_policy import load_policy, policy_digest
from open_spiel_localomd._solvers import options
from open_spiel_localomd._solvers.base import CLASSES, ENGINES, Solver, load
from open_spiel_localomd._solvers.local_omd import PAPER
from open_spiel_localomd._solvers.registry import SOLVERS

COMMAND = Command("localomd", "trains a solver on an OpenSpiel game.")
FLAGS = COMMAND.flags

_STRING, _INTEGER = flags.DEFINE_string, flags.DEFINE_integer
_FLOAT, _BOOL = flags.DEFINE_float, flags.DEFINE_bool


def _one_of(name: str, *more: str) -> str:
    return "One of: " + ", ".join(
        [*(o or "none" for o in options.CHOICES[name]), *more]
    )


_RUN = [
    (_STRING, "game", "kuhn_poker", "An OpenSpiel game string, or an .efg file."),
    (_INTEGER, "iterations", None, "Rounds in all, a checkpoint's included. By "
     "default 100000, or no limit if --max_seconds or --target_nash_conv is given."),
    (_INTEGER, "print_freq", None, "Rounds between reports. The default is a tenth of "
     "--iterations or, with no limit, half of the rounds so far."),
    (_FLOAT, "max_seconds", None, "Stop after training for this long."),
    (_FLOAT, "target_nash_conv", None, "Stop once NashConv is at most this."),
    (_STRING, "checkpoint", None, "Save the run here; resume it if the file exists."),
    (_FLOAT, "checkpoint_seconds", 300.0, "Seconds between saves."),
    (_STRING, "output", None, "Write the average policy here: JSON, or CSV for *.csv."),
    (_STRING, "opponent", None, "A policy file to play against in each report. Where "
     "NashConv is out of reach, reports play against the uniform policy by default."),
    (_INTEGER, "eval_episodes", None, "Episodes in each seat for such a report. By "
     "default 500, or as many as take two seconds."),
]  # fmt: skip
_KEYWORDS = [
    (_INTEGER, "seed", "The random seed."),
    (_STRING, "rate", _one_of("rate")),
    (_FLOAT, "learning_rate", "The constant eta. Each solver and rate has a default."),
    (_INTEGER, "budget", "The rounds from which --rate=optimal derives eta."),
    (_STRING, "sampling", _one_of("sampling", "a policy file")),
    (_STRING, "baseline", _one_of("baseline")),
    (_STRING, "regularizer", _one_of("regularizer")),
    (_STRING, "initial_policy", _one_of("initial_policy", "a policy file")),
    (_STRING, "updates", _one_of("updates")),
    (_BOOL, "refresh", "Mix the average policy into the sampler as rounds double."),
    (_BOOL, "optimistic", "Step as if recent losses will recur."),
    (_BOOL, "stratified", "Spread each node's draws evenly."),
    (_BOOL, "weighted_average", "Weigh round t by the square root of t."),
    (_STRING, "engine", "One of: " + ", ".join(ENGINES)),
    (_INTEGER, "max_nodes", "The most histories that may be walked into a tree."),
    (_INTEGER, "memory_limit", "The bytes that the tables may hold."),
    (_BOOL, "track_regret", "Report each player's true regret. Slow."),
]
for _flag in _RUN:
    COMMAND.define(*_flag)
for _define, _name, _text in _KEYWORDS:
    COMMAND.define(_define, _name, None, _text)
COMMAND.define(
    flags.DEFINE_enum, "solver", "localomd", "The algorithm.", enum_values=list(SOLVERS)
)


def _game() -> pyspiel.Game:
    game, converted = GameSource.named(FLAGS.game).load()
    if converted:
        COMMAND.say(f"{FLAGS.game} has simultaneous moves: converted to turn-based")
    return game


def _keywords(game: pyspiel.Game) -> dict[str, Any]:
    """The solver's keywords among the flags that were given."""
    keywords = {
        name: FLAGS[name].value for _, name, _ in _KEYWORDS if COMMAND.given(name)
    }
    if str(keywords.get("baseline")).lower() == "none" and "baseline" in keywords:
        keywords["baseline"] = None
    for name in ("sampling", "initial_policy"):
        value = keywords.get(name)
        if value and value not in options.CHOICES[name]:
            if not os.path.exists(value):
                raise ValueError(f"Unknown --{name} {value!r}. {FLAGS[name].help}.")
            keywords[name] = load_policy(value, game)
    return keywords


def _class_name() -> str:
    return FLAGS.solver.removesuffix("_paper")


def new_solver() -> Solver:
    game = _game()
    keywords = _keywords(game)
    accepted = inspect.signature(CLASSES[_class_name()]).parameters
    for name in sorted(keywords.keys() - accepted.keys()):
        raise ValueError(
            f"--{name} does not apply to --solver={FLAGS.solver}: drop it."
        )
    return SOLVERS[FLAGS.solver](game, **keywords)


def _is_same_solver(solver: Solver, keywords: dict[str, Any]) -> bool:
    if type(solver) is not CLASSES[_class_name()]:
        return False
    published = all(solver.settings.get(name) == value for name, value in PAPER.items())
    if FLAGS.solver == "localomd":  # --baseline=none also gives the published one.
        return not published or "baseline" in keywords
    return published or FLAGS.solver != "localomd_paper"


def resumed_solver(path: str) -> Solver:
    """Loads a checkpoint. Flags may repeat its settings, and change only its limit."""
    solver = load(path, _game() if COMMAND.given("game") else None)
    keywords = _keywords(solver.game)
    solver.memory_limit = keywords.pop("memory_limit", solver.memory_limit)
    remedy = "drop the flag, or choose another --checkpoint"
    if COMMAND.given("solver") and not _is_same_solver(solver, keywords):
        raise ValueError(f"--solver={FLAGS.solver} contradicts {path}: {remedy}.")
    for name, value in keywords.items():
        stored = solver.settings.get(name, "no such setting")
        if reading.is_policy(value):
            agrees = solver._training.policy_digests.get(name) == policy_digest(value)
        else:
            agrees = value in (stored, "auto")
        if not agrees:
            shown = "another policy" if reading.is_policy(stored) else stored
            raise ValueError(
                f"--{name}={FLAGS[name].value} contradicts {path}, which has {shown}: "
                f"{remedy}."
            )
    COMMAND.say(f"resuming {path} after {solver.iterations:,} iterations")
    return solver
