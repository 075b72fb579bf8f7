"""The memory limit, and memory that really runs short."""

import resource
import subprocess
import sys
import tracemalloc

import pytest
from games import learned, load

import open_spiel_localomd as osl
from open_spiel_localomd import LocalOMDSolver
from open_spiel_localomd._game.flat import tree
from open_spiel_localomd._runtime import memory

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="Linux's limits")


@pytest.mark.parametrize(
    ("name", "limits", "words"),
    [
        ("phantom_ttt", (10**11, 5 * 10**7), "than a tree can number"),
        ("phantom_ttt", (10**11, 10**15), "than a tree can number"),
        ("liars_dice(dice_sides=8)", (10**9, 5 * 10**7), "more than memory_limit"),
    ],
)
def test_a_tree_that_cannot_be_held_is_not_walked(name, limits, words, monkeypatch):
    monkeypatch.delattr(tree, "Walk")
    keywords = dict(zip(("max_nodes", "memory_limit"), limits, strict=True))
    with pytest.raises(osl.MemoryLimitError, match=words):
        LocalOMDSolver(load(name), engine="tree", **keywords)
    with pytest.warns(UserWarning, match=f"online engine runs.*{words}"):
        assert LocalOMDSolver(load(name), **keywords).engine == "online"


def test_the_limit_counts_the_sets_of_a_walk_and_bounds_its_peak():
    whole = LocalOMDSolver(load("tic_tac_toe")).memory  # Its sets outweigh its nodes.
    limit = int(0.6 * whole)
    tracemalloc.start()
    with pytest.raises(osl.MemoryLimitError, match="raise memory_limit"):
        LocalOMDSolver(load("tic_tac_toe"), engine="tree", memory_limit=limit)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert limit / 10 < peak < limit
    assert (
        LocalOMDSolver(load("tic_tac_toe"), memory_limit=whole * 1.0).engine == "tree"
    )


def test_the_table_stops_before_its_indices_overflow(monkeypatch):
    solver = LocalOMDSolver(load("phantom_ttt"), seed=0)
    monkeypatch.setattr(memory, "MOST_ENTRIES", 5000)
    with pytest.raises(osl.MemoryLimitError, match="as many actions as it can number"):
        solver.run(10_000)


def test_saving_needs_no_copy_of_a_column(tmp_path):
    solver = LocalOMDSolver(load("phantom_ttt"), seed=0)
    solver.save(tmp_path / "run")
    solver.run(200_000)
    tracemalloc.start()
    solver.save(tmp_path / "run")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * solver._table.infosets.num_rows / 2


@pytest.mark.parametrize(
    ("line", "file"),
    [("0::/a/b", "a/memory.max"), ("4:memory:/a/b", "memory/a/memory.limit_in_bytes")],
)
def test_the_default_limit_is_within_the_control_group(
    line, file, tmp_path, monkeypatch
):
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text(f"{3 * 2**30}\n")
    (tmp_path / "cgroup").write_text(f"3:cpu:/\n{line}\n")
    monkeypatch.setattr(memory, "_PROC_CGROUP", tmp_path / "cgroup")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    assert 2**27 < LocalOMDSolver(load("kuhn_poker")).memory_limit < 2**30


def test_a_failed_allocation_is_explained_and_loses_nothing(monkeypatch):
    solver, twin = (LocalOMDSolver(load("phantom_ttt"), seed=0) for _ in range(2))
    solver.run(100)
    resize = memory.resize

    def short(owner, name, length):
        if name == "text":  # After some other arrays have grown.
            raise MemoryError
        resize(owner, name, length)

    with monkeypatch.context() as patch:
        patch.setattr(memory, "resize", short)
        with pytest.raises(osl.MemoryLimitError, match="running out of memory"):
            for _ in range(1000):
                solver.iteration()
    solver.run(1000 - solver.iterations)
    twin.run(1000)
    assert learned(solver) == learned(twin)


SIZE_WHEN_READY = """
import psutil, pyspiel, open_spiel_localomd as osl
osl.LocalOMDSolver(pyspiel.load_game("go(board_size=9)")).run(1)
print(psutil.Process().memory_info().vms)
"""


@pytest.fixture(scope="module")
def size_when_ready():
    """The address space of a process that finds its kernels compiled."""
    osl.LocalOMDSolver(load("go(board_size=9)")).run(1)
    return int(subprocess.check_output([sys.executable, "-c", SIZE_WHEN_READY]))


@linux_only
@pytest.mark.parametrize(
    ("flags", "words"),
    [([], "Nothing learned is lost"), (["--memory_limit=99999999999"], "running out")],
)
def test_under_an_address_limit_the_command_says_so_and_saves(
    size_when_ready, tmp_path, flags, words
):
    limit = size_when_ready + 150 * 2**20
    flags = ["--game=go(board_size=9)", "--iterations=10000000", *flags]
    done = subprocess.run(
        [sys.executable, "-m", "open_spiel_localomd", *flags, "--checkpoint=run"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=300,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (limit, limit)),
    )
    assert done.returncode == 1
    assert words in done.stderr.splitlines()[-1]
    assert osl.load(tmp_path / "run").iterations > 10
