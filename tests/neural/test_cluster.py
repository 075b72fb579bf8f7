"""Two processes under `torchrun`, on the loopback address."""

import json
import os
import signal
import socket
import subprocess
import sys

import psutil
import pytest
from games import table_of

import open_spiel_localomd as osl

# One job tries everything, since starting one is slow. Each rank writes its findings.
SCRIPT = """
import hashlib, json, os, pathlib, time, pyspiel, torch
import open_spiel_localomd as osl
from open_spiel_localomd._neural import stored_run
from open_spiel_localomd._runtime import process_group
rank = int(os.environ["RANK"])
group = process_group.current()
found = {}

def new(game="kuhn_poker", **keywords):
    keywords = {"seed": 5 + rank, "width": 16} | keywords
    return osl.DeepLocalOMDSolver(pyspiel.load_game(game), **keywords)

def digest(solver):
    arrays = stored_run.arrays_of(solver._learner)
    shared = (a for name, a in arrays.items() if not name.startswith("pool/"))
    return hashlib.sha256(b"".join(a.tobytes() for a in shared)).hexdigest()

# The user's own group has no backend for a CPU, as with NCCL.
store = torch.distributed.FileStore("store", 2)
torch.distributed.init_process_group("cuda:gloo", store=store, rank=rank, world_size=2)

solver = new()
solver.run(20)
if rank == 0:
    solver.save("run")
if rank == 1:
    solver.average_policy().save("second's policy")
solver.run(25)
time.sleep(rank == 0)  # So the second comes to its save first.
solver.save("run")
resumed = osl.load("run")
found["rounds just saved"] = resumed.iterations
resumed.run(5)
found["resumed"] = digest(resumed)

late = osl.load("run") if rank == 0 else new()
late.run(5)
found["one without the checkpoint"] = digest(late)

wide = new("oh_hell", batch_size=2, features="plain")  # Its first layers are sparse.
wide.run(4)
found["sparse"] = digest(wide)

remembering = new("leduc_poker", batch_size=2, recurrent=True)
remembering.run(4)
found["recurrent"] = digest(remembering)

try:
    new(learning_rate=(0.004, 0.02)[rank]).run(1)
except ValueError as error:
    found["disagreement"] = str(error)

own = torch.eye(3)[:, :2] * (2, 6)[rank]
own[1 - rank] = 0
means = group.all_reduce_mean([own + 1, own.to_sparse(1)])
found["means"] = [each.to_dense().tolist() for each in means]
pathlib.Path(f"found{rank}").write_text(json.dumps(found))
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


def test_they_train_one_policy_whoever_saves_or_loads(torchrun, tmp_path, kuhn):
    (tmp_path / "train.py").write_text(SCRIPT)
    assert torchrun("train.py").wait(400) == 0
    first, second = (json.loads((tmp_path / f"found{r}").read_text()) for r in (0, 1))
    assert first == second
    assert first["rounds just saved"] == 45
    assert first["one without the checkpoint"] == first["resumed"]
    assert "differ in their learning_rate" in first["disagreement"]
    assert first["means"] == [[[2, 1], [1, 4], [1, 1]], [[1, 0], [0, 3], [0, 0]]]
    assert osl.load_policy(tmp_path / "second's policy").tensor == "information_state"

    joint = osl.load(tmp_path / "run")
    alone = osl.DeepLocalOMDSolver(kuhn, 5, width=16)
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


def kill_at_round_10(job, rank):
    assert any(line.startswith("iteration 10 ") for line in job.stdout)
    for child in psutil.Process(job.pid).children():
        if child.environ().get("RANK") == rank:
            child.send_signal(signal.SIGKILL)


def test_a_job_that_loses_the_first_goes_on_from_the_seconds_checkpoint(
    torchrun, tmp_path
):
    flags = "--iterations=60", "--print_freq=5", "--width=16"
    job = torchrun("--max-restarts=1", *COMMAND, *flags)
    kill_at_round_10(job, rank="0")
    assert "iteration 5 " not in job.stdout.read()
    assert job.wait(200) == 0
    assert osl.load(tmp_path / "run").iterations == 60
