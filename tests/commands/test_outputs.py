"""What the commands may write, and what they must leave alone."""

import errno
import os
import stat
from pathlib import Path

import pytest
from matplotlib.figure import Figure

import open_spiel_localomd as osl
from open_spiel_localomd._cli import compare, solve
from open_spiel_localomd._storage import files, outputs

SHORT = "--game=kuhn_poker", "--iterations=50"
SWEEP = "--games=kuhn_poker", "--solvers=mccfr", "--episodes=200", "--seeds=1"


def contents():
    return {str(p): p.read_bytes() for p in Path().rglob("*") if p.is_file()}


def assert_refused(command, words, *flags, **options):
    before = contents()
    status, out, err = command(*flags, **options)
    assert (status, out) == (1, "")
    assert words in err[-1]
    assert contents() == before


@pytest.mark.parametrize(
    ("words", "flags"),
    [
        ("is not a policy", ["--output=run"]),
        ("is not a policy", ["--output=notes.txt"]),
        ("is not a policy table", ["--output=notes.csv"]),
        ("is not a checkpoint", ["--checkpoint=policy"]),
        ("also uses", ["--output=policy", "--opponent=policy"]),
        ("also uses", ["--output=./policy", "--initial_policy=policy"]),
        ("also uses", ["--output=empty.py", "--imports=empty.py"]),
        ("write-protected", ["--output=protected"]),
    ],
)
def test_a_file_that_would_be_lost_is_refused(command, words, flags):
    command(*SHORT, "--checkpoint=run", "--output=policy")
    command(*SHORT, "--output=protected")
    Path("protected").chmod(0o444)
    Path("empty.py").touch()
    for name in "notes.txt", "notes.csv":
        Path(name).write_text("player,notes\n")
    assert_refused(command, words, *SHORT, *flags)


@pytest.mark.parametrize("name", ["policy", "policy.csv"])
def test_an_empty_file_and_its_own_kind_are_replaced(command, name):
    Path(name).touch()
    for seed in 1, 2:
        before = Path(name).read_bytes()
        assert command(*SHORT, f"--output={name}", f"--seed={seed}")[0] == 0
        assert Path(name).read_bytes() != before
    assert os.listdir() == [name]


def test_a_mistyped_checkpoint_starts_no_run(command):
    assert_refused(command, "no checkpoint", "--checkpoint=lost", "--output=policy")
    command(*SHORT, "--output=policy")
    flags = "--checkpoint=lost", "--output=policy", "--seed=0"
    assert_refused(command, "no checkpoint", *flags)


def test_a_path_in_use_is_refused(command):
    Path("comparison").mkdir()
    with outputs.locked(Path("run")), outputs.locked(Path("comparison/results.csv")):
        assert_refused(command, "Another run", *SHORT, "--checkpoint=run")
        assert_refused(command, "Another run", *SWEEP, main=compare.main)


def test_a_run_that_fails_before_it_trains_writes_nothing(command, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space")

    command(*SHORT, "--output=policy")
    monkeypatch.setattr(solve.COMMAND, "print", full)
    assert_refused(command, "No space", *SHORT, "--output=policy")


def test_a_network_that_cannot_be_listed_is_refused_at_the_start(command):
    flags = "--game=phantom_ttt", "--solver=deep_localomd", "--output=policy.csv"
    assert_refused(command, "cannot be walked", *flags)


def test_both_failures_of_a_full_disk_are_reported(command, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space")

    monkeypatch.setattr(os, "fsync", full)
    status, _, err = command(*SHORT, "--checkpoint=run", "--output=policy")
    assert status == 1
    assert "write run" in err[-2] and "write policy" in err[-1]


def test_the_temporary_copy_of_a_private_file_is_private(tmp_path):
    (tmp_path / "secret").touch(0o600)
    with files.replacing(tmp_path / "secret") as file:
        assert stat.S_IMODE(os.fstat(file.fileno()).st_mode) == 0o600


@pytest.mark.usefixtures("in_this_process")
def test_every_path_expands_a_tilde(command, monkeypatch, tmp_path):
    home = tmp_path / "home"
    home.mkdir()
    monkeypatch.setenv("HOME", str(home))
    assert command(*SHORT, "--checkpoint=~/run", "--output=~/policy")[0] == 0
    assert (
        command("--checkpoint=~/run", "--iterations=60", "--opponent=~/policy")[0] == 0
    )
    assert command(*SWEEP, "--output_dir=~/sweep", main=compare.main)[0] == 0
    assert command("--replot", "--output_dir=~/sweep", main=compare.main)[0] == 0
    assert osl.load("~/run").iterations == 60
    assert (os.listdir(), sorted(os.listdir(home))) == (
        ["home"],
        ["policy", "run", "sweep"],
    )


@pytest.mark.usefixtures("in_this_process")
def test_a_sweep_touches_only_what_a_sweep_wrote(command):
    flags = *SWEEP, "--output_dir=."
    for name in "tuning.csv", "head_to_head.csv":
        Path(name).write_text("my own notes")
    for _ in range(2):
        assert command(*flags, main=compare.main)[0] == 0
    assert Path("tuning.csv").read_text() == Path("head_to_head.csv").read_text()
    assert_refused(command, "tuning.csv exists", *flags, "--tune", main=compare.main)
    for name in "results.csv", "settings.json", "episodes.png":
        ours = Path(name).read_bytes()
        Path(name).write_text("my own notes")
        assert_refused(command, f"{name} exists", *flags, main=compare.main)
        Path(name).write_bytes(ours)


@pytest.mark.parametrize(
    "flag", ["--output=p.csv", "--output=p.json", "--report=p.html"]
)
@pytest.mark.parametrize("other", ["leduc_poker", "kuhn_poker(players=3)"])
def test_a_forgotten_game_replaces_only_the_default_games_files(command, flag, other):
    for _ in range(2):
        assert command("--iterations=5", flag)[0] == 0
    assert command("--iterations=5", flag, f"--game={other}")[0] == 0
    assert_refused(command, "another game", "--iterations=5", flag)


@pytest.mark.usefixtures("in_this_process")
def test_forgotten_games_keep_a_sweeps_results(command):
    command("--games=matrix_rps", *SWEEP[1:], main=compare.main)
    assert_refused(command, "name the games", *SWEEP[1:], main=compare.main)


@pytest.mark.usefixtures("in_this_process")
def test_a_users_own_figures_are_kept_beside_an_earlier_sweep(command):
    command(*SWEEP, main=compare.main)
    for name in "seconds.pdf", "seconds.png", "episodes.png":
        Figure().savefig(f"comparison/{name}")
        assert_refused(command, "move it", *SWEEP, main=compare.main)
        assert_refused(command, "move it", "--replot", main=compare.main)


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.EOPNOTSUPP])
def test_it_saves_where_files_cannot_be_locked(command, monkeypatch, code):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("fcntl.flock", flock)
    status, _, err = command(*SHORT, "--checkpoint=run")
    assert (status, osl.load("run").iterations, os.listdir()) == (0, 50, ["run"])
    assert "run cannot be locked" in err[0]
