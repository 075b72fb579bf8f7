"""Two processes under `torchrun`, on the loopback address."""

import os
import signal
import socket
import subprocess
import sys

import psutil
import pytest
from games import table_of

import open_spiel_localomd as osl

SCRIPT = """
import os, pathlib, pyspiel, open_spiel_localomd as osl
import atexit, torch.distributed as group
rank = int(os.environ["RANK"])
atexit.register(lambda: group.is_initialized() and os._exit(3))  # We must close it.
solver = osl.DeepLocalOMDSolver(pyspiel.load_game("kuhn_poker"), 5 + rank, width=16)
solver.run(45)
solver.save("run")
solver.save(f"own{rank}")
resumed = osl.load("run")
resumed.run(5)
state = (t for name, t in resumed._learner.state().items() if name != 'visits')
pathlib.Path(f"weights{rank}").write_bytes(b"".join(t.numpy().tobytes() for t in state))
"""


@pytest.fixture
def torchrun(tmp_path):
    started = []

    def start(*arguments):
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            where = "--master-addr=127.0.0.1", f"--master-port={probe.getsockname()[1]}"
        launch = sys.executable, "-m", "torch.distributed.run", "--nproc-per-node=2"
        loopback = next(name for name in psutil.net_if_addrs() if name.startswith("lo"))
        job = subprocess.Popen(
            [*launch, *where, *arguments],
            cwd=tmp_path,
            env=os.environ | {"GLOO_SOCKET_IFNAME": loopback},
            stdout=subprocess.PIPE,
            text=True,
        )
        started.append(job)
        return job

    yield start
    for job in started:
        job.terminate()
        job.communicate(timeout=100)


def test_they_play_their_own_episodes_and_keep_equal_weights(torchrun, tmp_path, kuhn):
    (tmp_path / "train.py").write_text(SCRIPT)
    assert torchrun("train.py").wait(400) == 0
    assert (tmp_path / "weights0").read_bytes() == (tmp_path / "weights1").read_bytes()
    assert [path.name for path in tmp_path.glob("own*")] == ["own0"]
    joint, alone = osl.load(tmp_path / "run"), osl.DeepLocalOMDSolver(kuhn, 5, width=16)
    alone.run(45)
    assert table_of(joint.current_policy()) != table_of(alone.current_policy())
    assert joint.nash_conv() < 0.6
    joint.iteration()
    assert (joint.episodes, joint.settings["seed"]) == (2 * 45 * 256 + 256, 5)


COMMAND = "-m", "open_spiel_localomd", "--solver=deep_localomd", "--checkpoint=run"


def test_the_command_stops_together_and_reports_once(torchrun, tmp_path):
    job = torchrun(*COMMAND, "--max_seconds=1", "--width=16")
    assert job.stdout.read().count("Game value") == 1
    assert job.wait(100) == 0
    assert osl.load(tmp_path / "run").iterations > 0


@pytest.mark.parametrize("rank", ["0", "1"])
def test_losing_one_ends_the_job_with_a_checkpoint(torchrun, tmp_path, rank):
    job = torchrun(*COMMAND, "--max_seconds=300", "--print_freq=5", "--width=16")
    assert any(line.startswith("iteration 10 ") for line in job.stdout)
    for child in psutil.Process(job.pid).children():
        if child.environ().get("RANK") == rank:
            child.send_signal(signal.SIGKILL)
    job.communicate(timeout=200)
    assert job.returncode != 0
    assert osl.load(tmp_path / "run").iterations >= 10
