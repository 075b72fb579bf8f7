"""The ways in which a network's policy is passed on."""

import copy
import shutil
from pathlib import Path

import open_spiel_localomd as osl
from open_spiel_localomd._runtime import jit


def copies_of_policy(solver, folder, **code):
    """By a checkpoint, by a policy file, as a snapshot, and as a new run's start."""
    policy = solver.average_policy()
    solver.save(folder / "run")
    policy.save(folder / "policy")
    return [
        osl.load(folder / "run", **code).average_policy(),
        osl.load_policy(folder / "policy", **code),
        copy.copy(policy),
        osl.DeepLocalOMDSolver(solver.game, initial_policy=policy).average_policy(),
    ]


def _unfinished(folder, names):
    """Another worker may be writing to the cache."""
    is_cache = folder.endswith("__pycache__")
    return [n for n in names if is_cache and not n.endswith((".pyc", ".nbi", ".nbc"))]


def copy_of_package(folder):
    """It keeps the compiled kernels, whatever is edited. Only new ones are compiled."""
    source = Path(osl.__file__).parent
    package = shutil.copytree(source, folder / source.name, ignore=_unfinished)
    with open(package / "_runtime" / "jit.py", "a", encoding="utf-8") as file:
        file.write(f"source_digest = lambda _=True: {jit.source_digest(True)!r}\n")
    return package
