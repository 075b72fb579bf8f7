"""The cache of compiled code, in an install that cannot be written to."""

import os
import shlex
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numba
import psutil
import pytest
from copies import copy_of_package

import open_spiel_localomd
from open_spiel_localomd._runtime import compiling

SMALL_JOB = """
import numpy, open_spiel_localomd as osl
from open_spiel_localomd._game.flat import twins
print(osl.__file__, twins.mix_twins(numpy.array([3.0, 1.0]), numpy.eye(2)).tolist())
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


# Runs the command, and lists the modules whose code this very process compiled.
RECORDED = """
import os, sys
from numba.core import event
from open_spiel_localomd._cli import solve
os.sched_getaffinity = lambda _: {0, 1}
with event.install_recorder("numba:compile") as recorder:
    solve.main(sys.argv[1:])
with open("compiled", "w") as file:
    modules = {e.data["dispatcher"].py_func.__module__ for _, e in recorder.buffer}
    print(*modules, file=file)
"""


def assert_the_second_core_compiled(folder, module, own):
    compiled_here = (folder / "compiled").read_text()
    assert own in compiled_here
    assert module not in compiled_here or sys.platform != "linux"


def test_it_compiles_once_on_two_cores_and_says_so(run, tmp_path):
    flags = "--iterations=100", "--solver=exact_localomd"
    first = run("-c", RECORDED, *flags)
    assert "compiling" in first.stderr
    assert_the_second_core_compiled(tmp_path, "_exact.sweep", own="_game.flat.index")
    assert not list(tmp_path.rglob("*.so"))  # So small a game needs no bridge.
    second = run("-m", "open_spiel_localomd", *flags)
    assert ("compiling" in second.stderr, second.stdout) == (False, first.stdout)


def test_it_runs_with_no_folder_to_cache_in(run, tmp_path):
    out = run("-c", SMALL_JOB, home=Path(os.devnull)).stdout
    assert out == f"{tmp_path}/open_spiel_localomd/__init__.py [0.75, 0.25]\n"


def test_a_full_disk_is_no_obstacle(run):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    assert run("-c", limit + SMALL_JOB).stdout.endswith("[0.75, 0.25]\n")


def test_only_damage_or_a_change_to_compiled_code_renews_the_cache(run, tmp_path):
    def cached(ending):
        return list((tmp_path / "home").rglob(f"*mix_twins*.{ending}"))

    def change(file):
        with open(tmp_path / "open_spiel_localomd" / file, "a") as source:
            source.write("# Changed.\n")

    first = run("-c", SMALL_JOB).stdout
    change("_runtime/checks.py")
    for ending in "nbi", "nbc":
        (file,) = cached(ending)
        file.write_bytes(b"")
        assert run("-c", SMALL_JOB).stdout == first
        assert file.stat().st_size > 0
    change("_game/flat/index.py")
    run("-c", SMALL_JOB)
    assert len(cached("nbi")) == 2


needs_linux = pytest.mark.skipif(sys.platform != "linux", reason="It has the helpers.")


@needs_linux
@pytest.mark.parametrize("fate", ["true", "false", "sleep 20"])
def test_a_second_core_works_only_while_something_compiles(fate, tmp_path, monkeypatch):
    script = f"echo $PPID >> {shlex.quote(str(tmp_path / 'worked'))}; exec {fate}"
    work = subprocess.check_call, ["sh", "-c", script]
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1})
    with compiling.meanwhile(*work):
        pass
    assert not (tmp_path / "worked").exists()

    monkeypatch.setattr(compiling, "_PATIENCE", 0.1)
    with compiling.meanwhile(*work):
        assert [numba.njit(lambda x: x + 1)(x) for x in (1, 1.5)] == [2, 2.5]
        deadline = time.monotonic() + 100
        while not (tmp_path / "worked").exists() and time.monotonic() < deadline:
            time.sleep(0.05)
    (worker,) = (tmp_path / "worked").read_text().split()
    assert int(worker) != os.getpid()
    assert not psutil.pid_exists(int(worker))


@needs_linux
def test_online_too_the_second_core_compiles_the_very_update_that_runs(
    python, tmp_path, monkeypatch
):
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    cache = copy_of_package(tmp_path) / "_tabular" / "online" / "__pycache__"
    for file in cache.glob("*.nb?"):
        if not file.name.startswith(("playing.play_within", "admitting.")):
            file.unlink()
    flags = "--game=phantom_ttt", "--driver=python", "--eval_episodes=2"
    python("-c", RECORDED, *flags, "--iterations=10")
    assert_the_second_core_compiled(tmp_path, "rules.local_omd", own="online.playing")
