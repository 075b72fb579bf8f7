"""Building the bridge: once, safely, and never into a crash."""

import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import pyspiel
import pytest
from numba import config

from open_spiel_localomd._game.drivers import build


@pytest.fixture(scope="module")
def real_build(tmp_path_factory):
    built = tmp_path_factory.mktemp("bridge") / "real.so"
    subprocess.run(build.command(build.compiler(), built), check=True)
    return built


@pytest.fixture
def compiler(real_build, tmp_path, monkeypatch):
    """A compiler that only copies a real build, to be quick, and counts its runs."""
    shutil.copy(real_build, tmp_path / "result.so")
    script, folder = tmp_path / "cxx", shlex.quote(str(tmp_path))
    script.write_text(
        f"#!/bin/sh\necho >>{folder}/runs\n"
        f'for last; do :; done\ncp {folder}/result.so "$last"\n'
    )
    script.chmod(0o700)
    (tmp_path / "runs").touch()
    monkeypatch.setenv("CXX", shlex.quote(str(script)))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "tmp").mkdir(0o700)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "tmp"))
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path / "cache"))

    def runs_after_loading():
        build._outcome.cache_clear()  # As in a new process.
        build.load()
        return len((tmp_path / "runs").read_text())

    yield runs_after_loading
    build._outcome.cache_clear()


def kept(tmp_path):
    return sorted((tmp_path / "cache").rglob("*.so"))


def test_it_is_built_once_and_again_when_open_spiel_changes(
    compiler, tmp_path, monkeypatch
):
    assert (compiler(), compiler()) == (1, 1)
    stat = os.stat

    def newer(path, **options):
        return stat(__file__ if path == pyspiel.__file__ else path, **options)

    monkeypatch.setattr(os, "stat", newer)
    assert (compiler(), compiler(), len(kept(tmp_path))) == (2, 2, 2)


def test_a_damaged_file_is_built_again(compiler, tmp_path):
    compiler()
    (path,) = kept(tmp_path)
    data = path.read_bytes()
    path.unlink()  # This process has the file mapped.
    path.write_bytes(data[:5000])
    assert (compiler(), compiler()) == (2, 2)


@pytest.mark.parametrize("level", [0, 1, 2], ids=["file", "folder", "above"])
def test_it_is_not_loaded_from_where_others_can_write(compiler, tmp_path, level):
    compiler()
    path = kept(tmp_path)[0]
    (path, *path.parents)[level].chmod(0o777)
    assert compiler() == 2


def test_processes_that_start_together_all_get_it(compiler, tmp_path):
    code = "from open_spiel_localomd._game.drivers import build; build.load()"
    processes = [subprocess.Popen([sys.executable, "-c", code]) for _ in range(3)]
    assert [process.wait(300) for process in processes] == [0, 0, 0]
    runs = len((tmp_path / "runs").read_text())
    assert (compiler(), len(kept(tmp_path))) == (runs, 1)


def test_a_build_that_crashes_is_found_in_a_child_and_not_kept(compiler, tmp_path):
    source = "#include <stdlib.h>\n__attribute__((constructor)) void f() { abort(); }"
    cxx = shutil.which("c++") or shutil.which("g++")
    command = [cxx, "-shared", "-fPIC", "-xc++", "-", "-o", tmp_path / "result.so"]
    subprocess.run(command, input=source, text=True, check=True)
    with pytest.raises(build.UnavailableError, match="failed the check"):
        compiler()
    assert kept(tmp_path) == []


def test_a_build_that_plays_differently_is_refused(compiler, tmp_path, monkeypatch):
    source = Path(build.__file__).with_name("bridge.cc").read_text()
    wrong = source.replace("InformationStateString(player)", "ToString()")
    (tmp_path / "bridge.cc").write_text(wrong)
    with monkeypatch.context() as patch:
        patch.delenv("CXX")
        patch.setattr(build, "_HERE", tmp_path)
        subprocess.run(
            build.command(build.compiler(), tmp_path / "result.so"), check=True
        )
    with pytest.raises(build.UnavailableError, match="differently from pyspiel"):
        compiler()


def test_a_compilers_error_is_passed_on(compiler, tmp_path):
    (tmp_path / "cxx").write_text("#!/bin/sh\necho 'error: no C++20' >&2; exit 1\n")
    with pytest.raises(build.UnavailableError, match=r"not compile.*error: no C\+\+20"):
        compiler()


def test_a_cache_that_a_group_shares_is_passed_over(compiler, tmp_path):
    (tmp_path / "cache").mkdir()
    (tmp_path / "cache").chmod(0o775)  # As under umask 002.
    assert (compiler(), compiler(), kept(tmp_path)) == (1, 1, [])
    (tmp_path / "tmp").chmod(0o775)
    with pytest.warns(UserWarning, match="compiled on every run"):
        assert compiler() == 2


@pytest.mark.skipif(sys.platform != "linux", reason="It has the flag.")
def test_a_cache_that_runs_no_code_is_passed_over(compiler, tmp_path, monkeypatch):
    def mounted(path):
        return SimpleNamespace(f_flag=os.ST_NOEXEC * ("cache" in path.parts))

    monkeypatch.setattr(os, "statvfs", mounted)
    assert (compiler(), compiler(), kept(tmp_path)) == (1, 1, [])


def test_a_misquoted_compiler_is_named(monkeypatch):
    monkeypatch.setenv("CXX", 'g++ "')
    with pytest.raises(build.UnavailableError, match="CXX is no command"):
        build.load()
