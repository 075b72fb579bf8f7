"""The cache of compiled code, in an install that cannot be written to."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import open_spiel_localomd

SMALL_JOB = """
import pyspiel, open_spiel_localomd as osl
print(osl.__file__, osl.kappa(pyspiel.load_game("kuhn_poker"), "uniform"))
"""


@pytest.fixture
def run(tmp_path):
    """Runs Python on a copy of the package. Files block its cache folders, since
    permissions would not stop root."""
    package = tmp_path / "open_spiel_localomd"
    source = Path(open_spiel_localomd.__file__).parent
    shutil.copytree(source, package, ignore=shutil.ignore_patterns("__pycache__"))
    for init in package.rglob("__init__.py"):
        init.with_name("__pycache__").touch()

    def run(*arguments, home=tmp_path / "home"):
        env = os.environ | {"HOME": str(home), "XDG_CACHE_HOME": str(home)}
        env.pop("NUMBA_CACHE_DIR", None)
        command = [sys.executable, *arguments]
        return subprocess.run(
            command, cwd=tmp_path, env=env, capture_output=True, text=True, check=True
        )

    return run


def test_it_compiles_once_and_says_so(run):
    flags = "-m", "open_spiel_localomd", "--iterations=1000", "--seed=0"
    first, second = run(*flags), run(*flags)
    assert "compiling" in first.stderr
    assert (second.stderr, second.stdout) == ("", first.stdout)


def test_it_runs_with_no_folder_to_cache_in(run, tmp_path):
    out = run("-c", SMALL_JOB, home=Path(os.devnull)).stdout
    assert out == f"{tmp_path}/open_spiel_localomd/__init__.py [18.0, 12.0]\n"


def test_a_change_to_any_compiled_source_renews_the_cache(run, tmp_path):
    run("-c", SMALL_JOB)
    before = len(list((tmp_path / "home").rglob("*.nbi")))
    with open(tmp_path / "open_spiel_localomd/_rules/rates.py", "a") as file:
        file.write("# Changed.\n")
    run("-c", SMALL_JOB)
    assert len(list((tmp_path / "home").rglob("*.nbi"))) == 2 * before > 0
