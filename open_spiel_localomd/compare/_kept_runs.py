"""Keeps each finished run in a file of its own, and makes only the missing ones."""

import contextlib
import dataclasses
import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from open_spiel_localomd._runtime import progress as bars
from open_spiel_localomd._storage import files
from open_spiel_localomd.compare._executors import Outcomes
from open_spiel_localomd.compare._job import Job
from open_spiel_localomd.compare._matches import Tournament
from open_spiel_localomd.compare._points import Pairing, Point
from open_spiel_localomd.compare._tasks import Task

VERSION = 1


class KeptRuns:
    """Holds the folder of finished runs, so that only the missing ones are made."""

    def __init__(
        self,
        folder: Path,
        executor: Callable[[Sequence[Task]], Outcomes],
        progress: bool,
    ) -> None:
        self._folder = folder
        self._executor = executor
        self._progress = progress
        self.failures: list[str] = []
        self.reused = 0
        folder.mkdir(parents=True, exist_ok=True)
        files.check_writable(folder / "run.json")

    def _kept(self, task: Task, field: str) -> list[Any]:
        """Nothing if the task has not been done, or its file is damaged."""
        path = self._folder / f"{task.key}.json"
        try:
            kept = json.loads(path.read_bytes())
            files.check_header(kept, "run", VERSION, path)
            return list(kept[field])
        except (OSError, ValueError, KeyError, TypeError):
            return []

    def points(self, job: Job) -> list[Point]:
        labels = job.game.label, job.entrant.name, job.seed, job.learning_rate
        if (
            job.curve
            and job.exploit_episodes
            and not self.policy_path(job.key).exists()
        ):
            return []
        try:
            return [Point(*labels, **point) for point in self._kept(job, "points")]
        except TypeError:
            return []

    def matches(self, tournament: Tournament) -> list[Pairing]:
        labels = tournament.game.label, tournament.seed
        try:
            return [Pairing(*labels, *row) for row in self._kept(tournament, "matches")]
        except TypeError:
            return []

    def warnings(self, job: Job) -> list[str]:
        return self._kept(job, "warnings")

    def policy_path(self, key: str) -> Path:
        return self._folder / f"{key}.policy"

    def play(self, tournaments: Sequence[Tournament]) -> None:
        def with_policies(each: Tournament) -> Tournament:
            data = tuple(self.policy_path(key).read_bytes() for _, key in each.runs)
            return dataclasses.replace(each, policies=data)

        missing = [
            with_policies(each) for each in tournaments if not self.matches(each)
        ]
        self._perform(missing, len(tournaments), "playing")

    def complete(self, jobs: Sequence[Job], label: str) -> None:
        missing = [job for job in jobs if not self.points(job)]
        self.reused += len(jobs) - len(missing)
        self._perform(missing, len(jobs), label)

    def _perform(self, missing: Sequence[Task], total: int, label: str) -> None:
        if not missing:
            return
        counts = {"total": total, "initial": total - len(missing), "unit_scale": False}
        with (
            bars.bar(
                self._progress, str, desc=label, unit=" runs", **counts
            ) as advance,
            contextlib.closing(self._executor(missing)) as outcomes,
        ):
            for task, outcome in outcomes:
                if "error" in outcome:
                    self.failures.append(f"{task} failed: {outcome['error']}")
                else:
                    self._keep(task, outcome)
                advance(1)

    def _keep(self, task: Task, outcome: dict[str, Any]) -> None:
        if "policy" in outcome:
            with files.replacing(self.policy_path(task.key)) as file:
                file.write(outcome.pop("policy"))
        header = {"format": "open_spiel_localomd.run", "version": VERSION}
        with files.replacing(self._folder / f"{task.key}.json", "utf-8") as file:
            json.dump({**header, "run": str(task), **outcome}, file)
