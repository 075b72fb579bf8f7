"""The `localomd` command."""

import contextlib
import math
import os
import signal
import threading
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from open_spiel_localomd import _checks
from open_spiel_localomd._cli import solve_flags
from open_spiel_localomd._cli.reports import Reporter
from open_spiel_localomd._cli.solve_flags import COMMAND, FLAGS
from open_spiel_localomd._engines.table import MemoryLimitError
from open_spiel_localomd._policies.table_policy import load_policy
from open_spiel_localomd._solvers.base import Solver
from open_spiel_localomd._solvers.training import Pace
from open_spiel_localomd._storage import files

_DEFAULT_ITERATIONS = 100_000


def _check_flags() -> None:
    for name, least in (("iterations", 0), ("print_freq", 1), ("eval_episodes", 2)):
        if FLAGS[name].value is not None:
            _checks.integer(f"--{name}", FLAGS[name].value, least)
    for name in ("max_seconds", "target_nash_conv", "checkpoint_seconds"):
        if FLAGS[name].value is not None:
            _checks.positive(f"--{name}", FLAGS[name].value)
    written = [path for path in (FLAGS.checkpoint, FLAGS.output) if path is not None]
    for path in written:
        files.check_writable(path)
    game_file = [FLAGS.game] if os.path.isfile(FLAGS.game) else []
    paths = [Path(path).resolve() for path in written + game_file]
    if len(set(paths)) < len(paths):
        raise ValueError("--game, --checkpoint and --output must be different files.")


@contextlib.contextmanager
def _stop_signals() -> Iterator[list[int]]:
    """Collects Ctrl-C and SIGTERM, so that the run can end at a round and save."""
    received: list[int] = []

    def note(number: int, _: Any) -> None:
        received.append(number)

    in_main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if in_main else ()
    before = {number: signal.signal(number, note) for number in numbers}
    try:
        yield received
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _total() -> float:
    if FLAGS.iterations is not None:
        return FLAGS.iterations
    return (
        math.inf if FLAGS.max_seconds or FLAGS.target_nash_conv else _DEFAULT_ITERATIONS
    )


def _next_report(done: int, total: float) -> float:
    if FLAGS.print_freq is None and total == math.inf:
        return max(1000, done + done // 2)
    every = FLAGS.print_freq or max(int(total) // 10, 1)
    return min(total, (done // every + 1) * every)


def _train(solver: Solver, reporter: Reporter, signals: list[int]) -> None:
    """Trains and reports until a limit, the target or a signal ends the run."""
    total, target, pace = _total(), FLAGS.target_nash_conv, Pace()
    report_at = _next_report(solver.iterations, total)
    # The target is tested as the rounds grow by a tenth, so a seed fixes where it stops.
    test_at = solver.iterations if target else math.inf
    saved, trained, reported = time.monotonic(), 0.0, -1
    bar = {"initial": solver.iterations, "unit": " rounds", "unit_scale": True}
    with COMMAND.progress(total=None if total == math.inf else total, **bar) as advance:
        while solver.iterations < total and not signals:
            if solver.iterations >= test_at:
                if reporter.nash_conv() <= target:
                    COMMAND.say("reached --target_nash_conv")
                    break
                test_at = solver.iterations + max(100, solver.iterations // 10)
            if trained >= (FLAGS.max_seconds or math.inf):
                COMMAND.say("reached --max_seconds")
                break
            start = time.monotonic()
            advance(
                pace.play(solver.run, int(min(report_at, test_at)) - solver.iterations)
            )
            trained += time.monotonic() - start
            if (
                FLAGS.checkpoint
                and time.monotonic() - saved >= FLAGS.checkpoint_seconds
            ):
                solver.save(FLAGS.checkpoint)
                saved = time.monotonic()
            if solver.iterations == report_at and not signals:
                COMMAND.print(reporter.line())
                reported, report_at = report_at, _next_report(solver.iterations, total)
    if reported != solver.iterations and not signals:
        COMMAND.print(reporter.line())


def _save(solver: Solver) -> None:
    if FLAGS.checkpoint:
        solver.save(FLAGS.checkpoint)
        COMMAND.say(f"saved {FLAGS.checkpoint} after {solver.iterations:,} iterations")
    if FLAGS.output:
        policy = solver.average_policy()
        (policy.save_csv if FLAGS.output.lower().endswith(".csv") else policy.save)(
            FLAGS.output
        )
        COMMAND.say(f"wrote the average policy to {FLAGS.output}")


def _solve() -> int:
    _check_flags()
    if FLAGS.checkpoint and os.path.exists(FLAGS.checkpoint):
        solver = solve_flags.resumed_solver(FLAGS.checkpoint)
    else:
        solver = solve_flags.new_solver()
    opponent = load_policy(FLAGS.opponent, solver.game) if FLAGS.opponent else None
    reporter = Reporter(solver, opponent, FLAGS.eval_episodes)
    if FLAGS.target_nash_conv and reporter.tree is None:
        raise ValueError(
            "--target_nash_conv needs the whole tree, and this game cannot be walked "
            "within --max_nodes: use --max_seconds or --iterations."
        )
    with _stop_signals() as signals:
        try:
            COMMAND.print(reporter.heading())
            _train(solver, reporter, signals)
        except (MemoryLimitError, BrokenPipeError):  # The solver is sound: keep it.
            _save(solver)
            raise
        _save(solver)
    if signals:
        name = signal.Signals(signals[0]).name
        COMMAND.say(f"stopped by {name} after {solver.iterations:,} iterations")
        return 128 + signals[0]
    COMMAND.print("\n".join(reporter.summary()))
    return 0


def main(argv: Sequence[str] | None = None) -> int:
    return COMMAND.run(_solve, argv)
