"""The `localomd` command and the examples."""

import importlib.metadata
import inspect
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from games import BLUFF, FORGETFUL, HEADER, TABULAR, learned, load

import open_spiel_localomd as osl

EXAMPLES = Path(__file__).parents[2] / "python_examples"


def nash_convs(out):
    return [float(number) for number in re.findall(r"NashConv ([\d.e-]+)", out)]


def test_it_reports_and_ends_with_the_value_and_the_strategy(command):
    status, out, err = command("--iterations=25000", "--print_freq=10000", "--seed=0")
    assert (status, err) == (0, [])
    assert re.findall(r"iteration (\d+)", out) == ["10000", "20000", "25000"]
    assert float(re.search(r"player 0 (-[\d.]+)", out)[1]) == pytest.approx(
        -1 / 18, abs=2e-3
    )
    assert re.search(r"player 1  2b +Pass 0.000  Bet 1.000", out)


@pytest.mark.parametrize("name", [n for n in TABULAR if TABULAR[n].learning_rate])
def test_flags_reach_the_solver(command, kuhn, name):
    out = command(
        f"--solver={name}", "--iterations=500", "--seed=3", "--learning_rate=0.2"
    )[1]
    solver = TABULAR[name](kuhn, seed=3, learning_rate=0.2)
    solver.run(500)
    assert nash_convs(out)[-1] == pytest.approx(solver.nash_conv(), rel=1e-5)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--game=leduc_pokr", "Did you mean leduc_poker"),
        ("--game=kuhn_poker(player=3)", "Did you mean players"),
        ("--game=kuhn_poker(players=99)", "cannot load"),
        ("--game=pig", "no information-state string"),
        ("--game=mfg_crowd_modelling", "mean-field"),
        ("--game=absent.efg", "absent.efg"),
        ("--iteratons=5", "Did you mean iterations"),
        ("--iterations=many", "iterations"),
        ("--print_freq=0", "at least 1"),
        ("--learning_rate=nan", "must be positive"),
        ("--rate=fast", "Unknown rate"),
        ("--sampling=even", "One of: auto"),
        ("--solver=ixomd --rate=count", "does not apply"),
        ("--game=phantom_ttt --engine=tree", "max_nodes"),
        ("--game=phantom_ttt --target_nash_conv=0.1", "--max_seconds"),
        ("--checkpoint=absent/run", "Cannot write absent/run"),
        ("--output=.", "Cannot write"),
        ("--output=run --checkpoint=run", "different files"),
        ("leduc_poker", "--flag=value"),
    ],
)
def test_bad_input_gets_one_line_and_no_training(command, flags, words):
    status, out, err = command(*flags.split())
    assert (status, out, len(err)) == (1, "", 1)
    assert words in err[0]


def test_help_lists_the_flags(command):
    status, out, _ = command("--help")
    assert status == 0
    assert all(f"--{name}:" in out for name in ("game", "seed", "checkpoint", "rate"))


def test_a_simultaneous_game_is_converted_and_it_says_so(command):
    status, out, err = command("--game=matrix_rps", "--iterations=100")
    assert status == 0
    assert "Scissors" in out
    assert "converted to turn-based" in err[0]


def test_an_inexact_nash_conv_is_printed_as_a_bound(command):
    Path("game.efg").write_text(HEADER + FORGETFUL)
    _, out, err = command("--game=game.efg", "--iterations=100")
    assert "NashConv at most" in out
    assert len(err) == 1
    assert "imperfect recall" in err[0]


def test_an_efg_file_reads_the_same_however_it_was_saved(command):
    text = HEADER + BLUFF.replace("bet", "enchère")
    forms = [
        text.encode(e) for e in ("utf-8", "utf-8-sig", "utf-16", "utf-32", "latin-1")
    ]
    forms += [
        text.replace(*swap).encode()
        for swap in (("\n", "\r\n"), ("\n", "\r"), (" {", "\t{"))
    ]
    forms.append(text.replace("{ 4, -4 }", "{4, -4}").replace("2 R", "2 D").encode())
    results = set()
    for data in forms:
        Path("My Game.EFG").write_bytes(data)
        results.add(command("--game=My Game.EFG", "--iterations=100", "--seed=0")[:2])
    ((status, out),) = results
    assert status == 0
    assert "enchère" in out
    Path("My Game.EFG").write_text(text[:200])
    assert "truncated" in command("--game=My Game.EFG")[2][0]


def test_a_huge_game_reports_returns_and_memory_and_saves_at_its_limit(command):
    flags = (
        "--game=phantom_ttt",
        "--print_freq=100",
        "--eval_episodes=20",
        "--checkpoint=run",
    )
    status, out, err = command(*flags, "--memory_limit=400000")
    assert status == 1
    assert re.search(r"against uniform \S+ ± .*seat 1 .* information sets  memory", out)
    assert "memory limit" in err[-1]
    assert command(*flags, "--memory_limit=10000000", "--iterations=600")[0] == 0
    assert osl.load("run").iterations == 600


def test_a_checkpoint_resumes_and_refuses_other_settings(command, leduc):
    osl.balanced_policy(leduc).save("balanced.json")
    flags = (
        "--game=leduc_poker",
        "--seed=1",
        "--sampling=balanced.json",
        "--checkpoint=run",
    )
    command(*flags, "--iterations=300")
    command(*flags, "--iterations=500", "--engine=auto", "--solver=localomd")
    command("--checkpoint=run", "--iterations=800", "--output=policy.json")
    whole = osl.LocalOMDSolver(leduc, seed=1)
    whole.run(800)
    assert learned(osl.load("run")) == learned(whole)
    before = Path("run").read_bytes()
    others = ["seed=2", "rate=count", "baseline=none", "sampling=policy.json"]
    for flag in (*others, "solver=ixomd", "solver=localomd_paper"):
        status, _, err = command("--checkpoint=run", f"--{flag}")
        assert status == 1
        assert f"--{flag} contradicts run" in err[0]
    assert "different game" in command("--checkpoint=run", "--game=kuhn_poker")[2][0]
    assert Path("run").read_bytes() == before


def test_an_ignored_signal_stays_ignored(tmp_path):
    with subprocess.Popen(
        [sys.executable, "-m", "open_spiel_localomd", "--max_seconds=0.5"],
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_IGN),
    ) as process:
        next(line for line in process.stdout if line.startswith("iteration"))
        process.send_signal(signal.SIGHUP)
        assert "Game value" in process.communicate(timeout=60)[0]
    assert process.returncode == 0


def test_each_keyword_is_a_flag_and_adjustable_ones_change_on_resuming(command):
    keywords = set(inspect.signature(osl.LocalOMDSolver).parameters) - {"epsilon"}
    assert keywords <= set(re.findall(r"--(?:\[no\])?(\w+):", command("--help")[1]))
    flags = "--game=phantom_ttt", "--eval_episodes=2", "--checkpoint=run", "--seed=0"
    out = command(*flags, "--abstraction=observation", "--iterations=50")[1]
    assert "native driver" in out
    out = command(*flags, "--driver=python", "--threads=2", "--iterations=99")[1]
    assert "python driver" in out
    settings = osl.load("run").settings
    assert (settings["abstraction"], settings["threads"]) == ("observation", 2)


def test_exploit_prints_a_lower_bound(command):
    out = command("--iterations=0", "--exploit=20000")[1]
    found = re.search(r"NashConv is at least (\S+) ± (\S+)", out)
    assert float(found[1]) == pytest.approx(11 / 12, abs=2 * float(found[2]))


def test_a_target_or_a_time_ends_the_run(command):
    _, out, err = command("--target_nash_conv=0.01", "--seed=0", "--output=policy.csv")
    assert nash_convs(out)[-1] <= 0.01
    assert "reached --target_nash_conv" in err[0]
    assert "Bet" in Path("policy.csv").read_text()
    assert "reached --max_seconds" in command("--max_seconds=0.1")[2][0]


@pytest.mark.parametrize(
    "number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGKILL]
)
def test_a_signal_leaves_a_checkpoint_of_the_run(number, tmp_path):
    flags = ["--max_seconds=200", "--seed=0", "--checkpoint=run", "--print_freq=20000"]
    if number == signal.SIGKILL:  # Nothing can be saved then, but at the intervals.
        flags.append("--checkpoint_seconds=0.001")
    with subprocess.Popen(
        [sys.executable, "-m", "open_spiel_localomd", *flags],
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        next(line for line in process.stdout if line.startswith("iteration 40000"))
        process.send_signal(number)
        err = process.communicate(timeout=60)[1]
    assert process.returncode == (-number if number == signal.SIGKILL else 128 + number)
    assert "Traceback" not in err
    saved, whole = (
        osl.load(tmp_path / "run"),
        osl.LocalOMDSolver(load("kuhn_poker"), seed=0),
    )
    whole.run(saved.iterations)
    assert saved.iterations >= 20_000
    assert learned(saved) == learned(whole)


@pytest.mark.parametrize(
    ("name", "flags", "lines", "limit"),
    [
        ("localomd_example.py", ["--players=3", "--iterations=4000"], 4, 0.22),
        (
            "custom_sampler_example.py",
            ["--game=kuhn_poker", "--iterations=9000"],
            3,
            0.05,
        ),
        ("custom_rate_example.py", [], 2, 0.2),
        ("poker_buckets_example.py", ["--iterations=20000", "--buckets=6"], 1, 1.0),
    ],
)
def test_an_example_converges(script, name, flags, lines, limit):
    values = nash_convs(script(EXAMPLES / name, *flags))
    assert len(values) == lines
    assert values[-1] < limit


def test_a_person_can_play_a_saved_policy(script, kuhn, tmp_path):
    osl.balanced_policy(kuhn).save(tmp_path / "policy.json")
    flags = "--policy=policy.json", "--hands=3", "--seed=0"
    out = script(EXAMPLES / "play_example.py", *flags, typed="what\nbet\n1\n")
    assert "Type one of" in out
    assert out.count("Your return") == 2
    assert "You leave with" in out


def test_a_game_with_slow_episodes_ends_without_playing_matches(command, monkeypatch):
    monkeypatch.setattr("open_spiel_localomd._cli.reports._MATCH_SECONDS", 1e-9)
    monkeypatch.setattr("open_spiel_localomd._cli.reports.head_to_head", None)
    status, out, _ = command("--game=phantom_ttt", "--iterations=20")
    assert status == 0
    assert "against uniform" not in out
    assert "see --eval_episodes" in out


def test_the_version_is_that_of_the_installed_package(command):
    version = importlib.metadata.version("open_spiel_localomd")
    assert command("--version")[:2] == (0, f"localomd {version}\n")


def test_any_report_that_meets_the_target_ends_the_run(command):
    _, out, _ = command("--target_nash_conv=0.001", "--seed=0", "--print_freq=5e1")
    reported = [float(each) for each in re.findall(r"NashConv (\S+)", out)]
    assert min(reported[:-1]) > 0.001 >= reported[-1]


def test_a_strategy_that_is_too_long_to_print_names_the_output(command):
    assert "--output" in command("--game=leduc_poker", "--iterations=1")[1]


def test_a_disabled_jit_is_named():
    done = subprocess.run(
        [sys.executable, "-c", "import open_spiel_localomd"],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        capture_output=True,
        text=True,
    )
    assert "NUMBA_DISABLE_JIT" in done.stderr.splitlines()[-1]


def test_a_line_has_the_figures_of_its_kind_of_solver(command):
    def line(*flags):
        _, out, _ = command("--iterations=2", "--print_freq=2", "--seed=0", *flags)
        (found,) = (each for each in out.splitlines() if each.startswith("iteration"))
        return re.sub(r"-?\d[\d.e+-]*", "N", found)

    assert line("--track_regret") == "iteration N  episodes N  NashConv N  regrets N, N"
    assert line("--solver=exact_cfr") == "iteration N  NashConv N"
    assert line("--solver=growing_localomd") == (
        "iteration N  NashConv N  value from N to N  N information sets  memory N MB"
    )


def test_a_solver_without_episodes_plays_its_opponent_however_long_it_trains(
    command, monkeypatch
):
    monkeypatch.setattr("open_spiel_localomd._cli.reports._MATCH_SECONDS", 1e-9)
    flags = "--solver=growing_localomd", "--opponent=uniform", "--iterations=2"
    assert "return against opponent" in command(*flags)[1]


def test_trust_refuses_a_search_bot(command):
    flags = "--solver=exact_localomd", "--opponent=mcts", "--trust=0.5"
    status, _, (said,) = command(*flags)
    assert (status, "--trust takes no bot" in said) == (1, True)
