"""The helper process of `threads=2`, which plays each batch ahead."""

import gc
import multiprocessing
import os
import signal
import socket
import subprocess
import sys
import time

import psutil
import pytest
from games import load, weights

import open_spiel_localomd as osl
from open_spiel_localomd import DeepLocalOMDSolver
from open_spiel_localomd._neural import play_ahead
from open_spiel_localomd._runtime.helpers import has_second_core

SMALL = {"seed": 0, "width": 16, "batch_size": 16}
pytestmark = [
    pytest.mark.skipif(not has_second_core(), reason="It needs two cores."),
    pytest.mark.filterwarnings("ignore:.*no Nash guarantee"),
]


def workers(children):
    """Without the processes in which loky tracks its semaphores."""
    return [each for each in children if "tracker" not in str(each.cmdline())]


@pytest.fixture
def helpers():
    before = set(psutil.Process().children())
    return lambda: workers(set(psutil.Process().children()) - before)


def alone_and_helped(game, **keywords):
    helped = DeepLocalOMDSolver(game, threads=2, **SMALL, **keywords)
    helped.run(0)  # This waits for the helper to start.
    return DeepLocalOMDSolver(game, **SMALL, **keywords), helped


@pytest.mark.parametrize(
    ("name", "recurrent"), [("oh_hell", False), ("blackjack", True)]
)
def test_a_helper_plays_the_same_run_and_ends_with_its_solver(name, recurrent, helpers):
    alone, helped = alone_and_helped(load(name), recurrent=recurrent)
    alone.run(25)
    helped.iteration()
    helped._rounds._pool = None  # From now on, only the helper can play.
    for _ in range(24):
        helped.iteration()
    assert len(helpers()) == 1
    assert weights(helped) == weights(alone)
    del helped
    gc.collect()
    assert not helpers()


def test_no_mishap_of_a_helper_changes_the_run(helpers, monkeypatch, tmp_path):
    alone, helped = alone_and_helped(load("euchre"))  # Its episodes outlast a round.

    def assert_in_step():
        helped.run(0)
        for each in alone, helped:
            each.run(3)
        assert weights(helped) == weights(alone)

    assert_in_step()
    with monkeypatch.context() as patch:
        patch.setattr(helped._learner, "_gradients", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            helped.iteration()
    assert_in_step()

    (helper,) = helpers()
    helper.kill()
    assert_in_step()

    helped.save(tmp_path / "run")
    helped = osl.load(tmp_path / "run")
    assert_in_step()

    (helper,) = helpers()
    helper.suspend()
    monkeypatch.setattr(play_ahead, "_PATIENCE", 1.0)
    assert_in_step()
    assert not helpers()


def test_it_trains_alone_if_no_helper_can_start(leduc, helpers, monkeypatch):
    monkeypatch.setitem(multiprocessing.current_process()._config, "daemon", True)
    alone, helped = alone_and_helped(leduc)
    for each in alone, helped:
        each.run(5)
    assert not helpers()
    assert weights(helped) == weights(alone)


def test_a_helper_has_none_of_the_users_handlers_pipes_or_timeouts(
    kuhn, helpers, tmp_path
):
    usual = signal.signal(signal.SIGUSR1, lambda *_: (tmp_path / "ran").touch())
    reader, writer = os.pipe()
    os.set_inheritable(writer, True)
    socket.setdefaulttimeout(30)
    try:
        _, solver = alone_and_helped(kuhn)
        os.close(writer)
        os.set_blocking(reader, False)
        assert os.read(reader, 1) == b""  # It raises while any writer is open.
        (helper,) = helpers()
        assert os.getpgid(helper.pid) != os.getpgid(0)  # A job's signals pass it by.
        solver.run(5)
        assert helpers() == [helper]
        helper.send_signal(signal.SIGUSR1)
        solver.run(5)
    finally:
        signal.signal(signal.SIGUSR1, usual)
        os.close(reader)
        socket.setdefaulttimeout(None)
    assert not (tmp_path / "ran").exists()


STARTED = """
import os, sys, pyspiel, open_spiel_localomd as osl
def solver(threads):
    game = pyspiel.load_game("kuhn_poker")
    made = osl.DeepLocalOMDSolver(game, 0, threads, width=16, batch_size=16)
    made.run(0)
    made.run(5)
    return made
helped = solver(2)
"""
# The last fork keeps the parent's end of the socket open, as a data loader would.
FORKS = """
def going_on(each):
    each.run(5)
    return each.current_policy().action_probabilities("0")
expected = going_on(solver(1))
child = os.fork()
if not child:
    os._exit(going_on(helped) != expected)
assert os.waitpid(child, 0)[1] == 0 and going_on(helped) == expected
child = os.fork()
if child:
    print(child, flush=True)
sys.stdin.read()
"""


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_helper_survives_its_parents_forks_but_not_its_death():
    command = [sys.executable, "-W", "ignore", "-c", STARTED + FORKS]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as parent:
        fork = int(parent.stdout.readline())
        children = workers(psutil.Process(parent.pid).children())
        (helper,) = [child for child in children if child.pid != fork]
        parent.kill()
        deadline = time.monotonic() + 20
        while not has_ended(helper) and time.monotonic() < deadline:
            time.sleep(0.05)
        assert has_ended(helper)
