"""The `localomd-compare` command."""

import inspect
import sys
from collections.abc import Sequence
from pathlib import Path

from absl import flags

from open_spiel_localomd import compare
from open_spiel_localomd._cli.shell import IMPORTS_HELP, Command, define_integer
from open_spiel_localomd._runtime.interrupts import StopSignals
from open_spiel_localomd.compare._entrants import BUILT_IN

COMMAND = Command("localomd-compare", "compares solvers on OpenSpiel games.")
FLAGS = COMMAND.flags

# Each is the keyword of `compare.run` with its name, and has that default.
_KEYWORDS = [
    (
        flags.DEFINE_multi_string,
        "games",
        "A game string or an .efg, .nfg or .game file",
    ),
    (flags.DEFINE_multi_string, "imports", IMPORTS_HELP),
    (flags.DEFINE_multi_string, "solvers", "Any of: " + ", ".join(BUILT_IN)),
    (define_integer, "episodes", "The budget of a run: 500000, if it has no other."),
    (define_integer, "iterations", "A budget of so many iterations for every solver."),
    (flags.DEFINE_float, "seconds", "A budget of training time for each run."),
    (flags.DEFINE_bool, "last_iterate", "Also score each solver's current policy."),
    (define_integer, "seeds", "How many seeds."),
    (flags.DEFINE_string, "output_dir", "Where results, plots and finished runs go."),
    (flags.DEFINE_bool, "tune", "Choose learning rates by a grid search."),
    (define_integer, "grid_size", "How many rates to try, half a decade apart."),
    (define_integer, "tuning_seeds", "How many other seeds to try each on."),
    (flags.DEFINE_bool, "scale", "Scale rewards to [0, 1] in the table and plots."),
    (flags.DEFINE_bool, "math", "Read $...$ in a name as mathematics."),
    (define_integer, "workers", "Local processes: by default, one a core."),
    (flags.DEFINE_string, "scheduler", "The address of a Dask scheduler to run on."),
    (define_integer, "max_nodes", "The most histories for an exact NashConv."),
    (
        define_integer,
        "exploit_episodes",
        "Beyond that, each lower bound's budget.",
    ),
    (define_integer, "match_episodes", "And each match's episodes in each seat."),
]
for _define, _name, _text in _KEYWORDS:
    _default = inspect.signature(compare.run).parameters[_name].default
    _default = list(_default) if isinstance(_default, tuple) else _default
    COMMAND.define(_define, _name, _default, _text)
COMMAND.define(flags.DEFINE_bool, "replot", False, "Only redraw from results.csv.")


def _compare() -> int:
    results = Path(FLAGS.output_dir, "results.csv")
    if FLAGS.replot:
        plots = compare.plot(results, FLAGS.scale, FLAGS.math)
        COMMAND.say("wrote " + ", ".join(map(str, plots)))
        return 0
    keywords = {
        name: FLAGS[name].value for _, name, _ in _KEYWORDS if COMMAND.given(name)
    }
    named = ",".join(FLAGS.solvers).split(",")
    keywords["solvers"] = [name for name in named if name.strip()]
    with StopSignals() as signals, signals.skippable():  # It ends its workers first.
        result = compare.run(**keywords, progress=sys.stderr.isatty())
    if signals.received:
        COMMAND.say(f"stopped by {signals.received.name}; finished runs are kept")
        return 128 + signals.received
    if result.reused:
        COMMAND.say(f"reused {result.reused} runs that were kept in {FLAGS.output_dir}")
    if result.points:
        COMMAND.print(result.table(FLAGS.scale))
        COMMAND.say(f"wrote {results}, with its settings and plots")
    if result.failures:
        COMMAND.say(
            f"error: {len(result.failures)} runs failed; rerun to try them again"
        )
    return int(bool(result.failures))


def main(argv: Sequence[str] | None = None) -> int:
    return COMMAND.run(_compare, argv)
