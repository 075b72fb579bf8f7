"""Tries something in a child process, which may crash or hang without harm.

A worker of loky's would take ten times as long, and cannot start within a pool.
"""

import json
import os
import subprocess
import sys
from typing import Any

import pyspiel

_SECONDS = 60.0


class TrialError(Exception):
    """The message says how the child ended."""


def run(words: list[str], seconds: float, **environment: str) -> str:
    """Returns what the command has printed."""
    try:
        done = subprocess.run(
            words,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            env=os.environ | environment,
            timeout=seconds,
            start_new_session=True,  # Or a Ctrl-C would pass for a failure.
        )
    except subprocess.TimeoutExpired:
        raise TrialError(f"it took over {seconds:g} seconds") from None
    except OSError as error:
        raise TrialError(f"it could not be started: {error}") from error
    if done.returncode:
        lines = done.stderr.strip().splitlines()
        errors = [line for line in lines if "error:" in line][:1] or lines[-1:]
        raise TrialError(errors[0][-200:] if errors else f"status {done.returncode}")
    return done.stdout


def run_script(path: str, *arguments: Any) -> str:
    """The file finds its arguments as JSON in `sys.argv[1]`, and has our imports."""
    package = os.path.dirname(os.path.dirname(os.path.dirname(__file__)))
    folders = [package, os.path.dirname(pyspiel.__file__), *sys.path]
    words = [sys.executable, "-P", path, json.dumps(arguments)]
    return run(words, _SECONDS, PYTHONPATH=os.pathsep.join(folders))
