"""Ctrl-C at any moment raises, and leaves a solver that goes on as if never stopped."""

import functools
import math
import os
import random
import signal
import sys
import threading
import time

import pytest
from games import learned, load

import open_spiel_localomd as osl
from open_spiel_localomd import LocalOMDSolver


def adaptive(visit):
    return 1 / math.sqrt(1 + visit.squared_losses)


OWN_RATE = functools.partial(LocalOMDSolver.paper, rate=adaptive)
KINDS = {
    "tree": ("kuhn_poker", LocalOMDSolver),
    "own rate, tree": ("kuhn_poker", OWN_RATE),
    "own rate, online": ("phantom_ttt", OWN_RATE),
    "native": ("phantom_ttt", LocalOMDSolver),
    "python": ("phantom_ttt", functools.partial(LocalOMDSolver, driver="python")),
}


def pair(kind):
    name, make = KINDS[kind]
    solvers = make(load(name), seed=0), make(load(name), seed=0)
    solvers[0].run(0)
    return solvers


def ctrl_c_after(seconds):
    started = threading.Lock()  # `Thread.start` does not survive a Ctrl-C itself.

    def press():
        with started:
            time.sleep(seconds)
            os.kill(os.getpid(), signal.SIGINT)

    started.acquire()
    threading.Thread(target=press).start()
    started.release()


def loop(solver):
    deadline = time.monotonic() + 20  # Only a swallowed Ctrl-C gets this far.
    while time.monotonic() < deadline:
        solver.iteration()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("train", [loop, lambda solver: solver.run(10**12)])
def test_ctrl_c_at_random_moments(kind, train):
    (solver, twin), rng = pair(kind), random.Random(0)
    for _ in range(8):
        with pytest.raises(KeyboardInterrupt):
            ctrl_c_after(rng.uniform(0.001, 0.01))
            train(solver)
    solver.iteration()
    twin.run(solver.iterations)
    assert learned(solver) == learned(twin)


@pytest.mark.parametrize("kind", KINDS)
def test_ctrl_c_at_each_call_of_a_python_function(kind):
    """This reaches the rare moments, such as those in which the table grows."""
    (solver, twin), stops = pair(kind), 0

    def profile(frame, event, _):
        nonlocal calls
        if event == "call":
            calls -= 1
            if calls == 0:
                signal.raise_signal(signal.SIGINT)

    for n in range(600):
        calls = 1 + n % 150
        try:
            sys.setprofile(profile)
            solver.iteration()
            sys.setprofile(None)
            assert calls > 0, "Ctrl-C was swallowed"
        except KeyboardInterrupt:
            sys.setprofile(None)
            stops += 1
    solver.iteration()
    twin.run(solver.iterations)
    assert stops >= 4
    assert learned(solver) == learned(twin)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.filterwarnings("ignore:The table holds")
def test_ctrl_c_stops_threads_between_batches():
    solver, twin = (
        LocalOMDSolver(load("phantom_ttt"), seed=0, threads=2) for _ in range(2)
    )
    solver.run(4096)
    before = set(threading.enumerate())
    with pytest.raises(KeyboardInterrupt):
        ctrl_c_after(0.05)
        solver.run(10**12)
    started = set(threading.enumerate()) - before
    assert all(isinstance(each, threading.Timer) for each in started)
    goal = solver.iterations + 1000
    solver.run(1000)
    twin.run(goal)
    assert learned(solver) == learned(twin)


def test_a_second_ctrl_c_ends_a_round_that_hangs(kuhn, monkeypatch):
    monkeypatch.setattr(osl.LocalOMDSolver, "_PATIENCE", 0.05)
    solver = osl.LocalOMDSolver.paper(kuhn, lambda visit: time.sleep(60), seed=0)
    start = time.monotonic()
    with pytest.raises(KeyboardInterrupt):
        ctrl_c_after(0.1), ctrl_c_after(0.5)
        solver.run(1)
    assert time.monotonic() - start < 59
