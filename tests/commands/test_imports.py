"""The user's own Python game, in both commands and in their workers."""

import csv
import re
import subprocess
import sys

import pytest

# Kuhn poker under a name that OpenSpiel does not have.
GAME = """
import pathlib
import pyspiel
from open_spiel.python.games import kuhn_poker

pathlib.Path("imported").touch()
old = kuhn_poker._GAME_TYPE
fields = "dynamics chance_mode information utility reward_model".split()
TYPE = pyspiel.GameType(
    "my_poker", "Mine", *(getattr(old, field) for field in fields),
    2, 2, True, True, True, True,
)


class MyPoker(kuhn_poker.KuhnPokerGame):
    def __init__(self, params=None):
        pyspiel.Game.__init__(self, TYPE, kuhn_poker._GAME_INFO, params or {})


pyspiel.register_game(TYPE, MyPoker)
"""
COMPARE = "from open_spiel_localomd._cli.compare import main; raise SystemExit(main())"


def test_the_command_trains_it_and_a_checkpoint_imports_nothing(python, tmp_path):
    (tmp_path / "my_game.py").write_text(GAME)
    solve = "-P", "-m", "open_spiel_localomd", "--checkpoint=run"
    out = python(
        *solve, "--imports=my_game.py", "--game=my_poker", "--iterations=20000"
    )
    assert float(re.findall(r"NashConv (\S+)", out)[-1]) < 0.02
    assert "iteration 20001" in python(
        *solve, "--imports=my_game", "--iterations=20001"
    )

    (tmp_path / "imported").unlink()
    done = subprocess.run(
        [sys.executable, *solve], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 1
    assert "--imports" in done.stderr
    assert not (tmp_path / "imported").exists()


def test_workers_get_the_game_and_an_edit_makes_its_runs_again(script, tmp_path):
    (tmp_path / "compare.py").write_text(COMPARE)
    file = tmp_path / "elsewhere" / "random.py"  # Its name must hide no library.
    file.parent.mkdir()
    flags = "--games=my_poker", "--solvers=localomd", "--episodes=20000", "--seeds=1"
    for runs, source in enumerate([GAME, GAME + "# An edit."], start=1):
        file.write_text(source)
        script("compare.py", f"--imports={file}", *flags)
        assert len(list((tmp_path / "comparison" / "runs").glob("*.json"))) == runs
    with open(tmp_path / "comparison" / "results.csv", encoding="utf-8-sig") as results:
        assert float(list(csv.DictReader(results))[-1]["nash_conv"]) < 0.05


@pytest.mark.parametrize(
    ("name", "source", "words"),
    [
        ("absent.py", None, "no file 'absent.py'"),
        ("absent.module", None, "no module 'absent.module'"),
        ("bad.py", "\n1 / 0", r"ZeroDivisionError at \S*bad.py:2"),
        ("bad.py", "def", "SyntaxError"),
    ],
)
def test_a_failed_import_is_named(command, tmp_path, monkeypatch, name, source, words):
    monkeypatch.setattr(sys, "path", list(sys.path))
    if source:
        (tmp_path / name).write_text(source)
    status, _, err = command(f"--imports={name}")
    assert status == 1
    assert re.search(words, err[-1])
