"""The `localomd` command."""

import contextlib
import math
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import pyspiel

from open_spiel_localomd._cli import default_game, solve_flags
from open_spiel_localomd._cli.reports import Reporter, reporter_for
from open_spiel_localomd._cli.solve_flags import COMMAND, FLAGS
from open_spiel_localomd._game.loading import user_modules
from open_spiel_localomd._measures.exploit import LEAST_EPISODES
from open_spiel_localomd._runtime import checks, process_group, progress
from open_spiel_localomd._runtime.interrupts import StopSignals
from open_spiel_localomd._runtime.process_group import ProcessGroup
from open_spiel_localomd._solvers.base import Solver
from open_spiel_localomd._solvers.outlook import Outlook
from open_spiel_localomd._storage import files, outputs

_EXACT_HINT = (
    "this game can be walked, so --solver=exact_localomd solves it without sampling"
)


def _check_flags() -> None:
    counts = {
        "iterations": 0,
        "print_freq": 1,
        "eval_episodes": 2,
        "opponent_simulations": 2,
        "exploit": LEAST_EPISODES,
    }
    for name, least in counts.items():
        if FLAGS[name].value is not None:
            checks.integer(f"--{name}", FLAGS[name].value, least)
    for name in ("max_seconds", "target_nash_conv", "checkpoint_seconds"):
        if FLAGS[name].value is not None:
            checks.positive(f"--{name}", FLAGS[name].value)


def _writes_csv() -> bool:
    return bool(FLAGS.output) and FLAGS.output.lower().endswith(".csv")


@contextlib.contextmanager
def _outputs_claimed(inputs: list[Path]) -> Iterator[None]:
    """Checks the files that the run will write, and keeps other runs from them."""
    kinds = {
        "checkpoint": outputs.CHECKPOINT,
        "output": outputs.POLICY_TABLE if _writes_csv() else outputs.POLICY,
        "report": outputs.REPORT,
    }
    with contextlib.ExitStack() as locks:
        for name, kind in kinds.items():
            if FLAGS[name].value is not None:
                path = files.expanded(FLAGS[name].value)
                outputs.check(path, kind, inputs)
                inputs = [*inputs, path]
                if process_group.current().leads:
                    locks.enter_context(outputs.locked(path))
        yield


def _total(usual: int) -> float:
    if FLAGS.iterations is not None:
        return FLAGS.iterations
    return math.inf if FLAGS.max_seconds or FLAGS.target_nash_conv else usual


def _next_report(done: int, total: float, usual: int) -> int:
    if FLAGS.print_freq is None and total == math.inf:
        return max(usual // 100, done + done // 2)
    every = FLAGS.print_freq or max(int(total) // 10, 1)
    return int(min(total, (done // every + 1) * every))


def _report(reporter: Reporter, group: ProcessGroup, signals: StopSignals) -> None:
    with signals.skippable():
        if group.leads and not signals.received:
            COMMAND.print(reporter.line())


class _Watcher:
    """Called during training: shows progress, saves, and says whether to stop."""

    def __init__(
        self, solver: Solver, signals: StopSignals, advance: Callable[[int], object]
    ) -> None:
        self._solver = solver
        self._signals = signals
        self._advance = advance
        self._shown = solver.iterations
        self._saved = time.monotonic()

    def __call__(self) -> bool:
        self._advance(self._solver.iterations - self._shown)
        self._shown = self._solver.iterations
        is_due = time.monotonic() >= self._saved + FLAGS.checkpoint_seconds
        if FLAGS.checkpoint and is_due and self._solver._group.leads:
            try:
                self._solver.save(FLAGS.checkpoint)
            except OSError as error:  # Stopping would lose all since the last save.
                COMMAND.say(f"warning: {error.strerror}. Training goes on.")
            self._saved = time.monotonic()
        return bool(self._signals.received)


def _train(solver: Solver, reporter: Reporter, signals: StopSignals) -> None:
    """Trains and reports until a limit, the target or a signal ends the run."""
    group = solver._group  # Its processes must agree on each stop.
    total = _total(solver._USUAL_ROUNDS)
    episodes = solver.episodes
    trained = 0.0  # Seconds.
    outlook = None
    if total == math.inf and not FLAGS.max_seconds:
        outlook = Outlook(solver, FLAGS.target_nash_conv)
    end = None if total == math.inf else total
    bar = {"initial": solver.iterations, "total": end, "leave": False}
    shown = progress.on_terminal() and group.leads
    with progress.bar(shown, solver._status, unit=" rounds", **bar) as advance:
        watcher = _Watcher(solver, signals, advance)
        while True:
            goal = _next_report(solver.iterations, total, solver._USUAL_ROUNDS)
            left = FLAGS.max_seconds and max(FLAGS.max_seconds - trained, 1e-9)
            start = time.monotonic()
            is_met = solver.run_until(
                FLAGS.target_nash_conv, left, iterations=goal, callback=watcher
            )
            trained += time.monotonic() - start
            reporter.episode_seconds = trained / max(solver.episodes - episodes, 1)
            is_late = group.any(trained >= (FLAGS.max_seconds or math.inf))
            if (is_met or is_late) and group.leads:
                COMMAND.say(
                    f"reached --{'target_nash_conv' if is_met else 'max_seconds'}"
                )
            _report(reporter, group, signals)
            is_stopped = group.any(bool(signals.received))
            if is_met or is_late or is_stopped or solver.iterations >= total:
                return
            if outlook is not None:
                found = solver._latest_nash_conv()
                if group.any(outlook.gives_up(solver.iterations, found)):
                    return


def _save(solver: Solver, reporter: Reporter) -> None:
    """Tries each file, whatever becomes of the others."""

    def save_policy(path: str) -> None:
        policy = solver.average_policy()
        (policy.save_csv if _writes_csv() else policy.save)(path)

    def save_report(path: str) -> None:
        reporter.final_evaluation.save_html(path)

    saved = f"saved {FLAGS.checkpoint} after {solver.iterations:,} iterations"
    failures = []
    for path, save, message in (
        (FLAGS.checkpoint, solver.save, saved),
        (FLAGS.output, save_policy, f"wrote the average policy to {FLAGS.output}"),
        (FLAGS.report, save_report, f"wrote the report to {FLAGS.report}"),
    ):
        try:
            if path and solver._group.leads:
                save(path)
                COMMAND.say(message)
        except Exception as error:
            failures.append(error)
    for failure in failures[:-1]:
        COMMAND.say(f"error: {getattr(failure, 'strerror', None) or failure}")
    if failures:
        raise failures[-1]


def _solver() -> Solver:
    if FLAGS.checkpoint and files.expanded(FLAGS.checkpoint).exists():
        return solve_flags.resumed_solver(FLAGS.checkpoint)
    if COMMAND.given("game"):
        return solve_flags.new_solver()
    # A mistyped name or a forgotten flag must not train the default game over a result.
    written = [files.expanded(path) for path in (FLAGS.output, FLAGS.report) if path]
    would_replace = any(path.exists() for path in written)
    if FLAGS.checkpoint and (would_replace or not solve_flags.has_settings()):
        raise ValueError(
            f"There is no checkpoint {FLAGS.checkpoint} to resume: check its name, or "
            "give --game to start a new run there."
        )
    for path in written:
        default_game.check(pyspiel.load_game(FLAGS.game), path)
    return solve_flags.new_solver()


def _solve() -> int:
    _check_flags()
    modules = user_modules.imported(FLAGS.imports)
    with _outputs_claimed(solve_flags.input_files(modules)):
        return _run(_solver())


def _run(solver: Solver) -> int:
    reporter = reporter_for(solver)(
        solver=solver,
        opponent=solve_flags.opponent(solver.game),
        episodes=FLAGS.eval_episodes,
        exact=bool(FLAGS.target_nash_conv or FLAGS.report),
    )
    remedies = {
        "target_nash_conv": "use --max_seconds or --iterations",
        "report": "use --output and --exploit",
    }
    for name, remedy in remedies.items():
        if FLAGS[name].value and not reporter.has_nash_conv:
            raise ValueError(
                f"--{name} needs the whole tree, and this game cannot be walked within "
                f"--max_nodes: {remedy}, or --solver=growing_localomd."
            )
    if _writes_csv():
        solver.average_policy()._check_listable()
    solver.run(0)  # Compiles, which is not training time.
    with StopSignals() as signals:
        start = solver.iterations
        has_ended = False
        try:
            if solver._group.leads:
                COMMAND.print(reporter.heading())
                if reporter.could_be_exact():
                    COMMAND.say(_EXACT_HINT)
            _train(solver, reporter, signals)
            has_ended = not signals.received
        finally:  # No error leaves a solver unsound, so keep what it has learned.
            if has_ended or solver.iterations > start:
                _save(solver, reporter)
    if signals.received:
        name = signals.received.name
        COMMAND.say(f"stopped by {name} after {solver.iterations:,} iterations")
        return 128 + signals.received
    if not solver._group.leads:
        return 0
    is_saved = bool(FLAGS.output or FLAGS.report)
    COMMAND.print("\n".join(reporter.summary(is_saved)))
    if FLAGS.exploit:
        COMMAND.print(reporter.lower_bound(FLAGS.exploit))
    return 0


def main(argv: Sequence[str] | None = None) -> int:
    return COMMAND.run(_solve, argv)
