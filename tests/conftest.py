import compileall
import functools
import gc
import os
import pickle
import signal
import subprocess
import sys
from pathlib import Path

import cloudpickle
import pyspiel
import pytest
import scripts
from hypothesis import settings

import open_spiel_localomd
from open_spiel_localomd._cli import solve
from open_spiel_localomd._game.inspection import sample, traits
from open_spiel_localomd._measures import network_attack
from open_spiel_localomd._neural import config as neural_config
from open_spiel_localomd.compare import _executors, _plots, _tasks

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40)
settings.load_profile("seeded")


def pytest_addoption(parser):
    text = "Run each test that is marked `learns` with so many seeds."
    parser.addoption("--seeds", type=int, default=1, help=text)


def pytest_generate_tests(metafunc):
    seeds = metafunc.config.option.seeds
    if seeds > 1 and metafunc.definition.get_closest_marker("learns"):
        metafunc.fixturenames.append("other_seed")
        metafunc.parametrize("other_seed", range(seeds), indirect=True)


@pytest.fixture
def other_seed(request, monkeypatch):
    """Another processor's rounding changes a network's run as another seed does."""
    configure = open_spiel_localomd.DeepLocalOMDSolver._configure

    def shifted(self, game, **given):
        configure(self, game, **given)
        self._settings["seed"] += request.param

    monkeypatch.setattr(open_spiel_localomd.DeepLocalOMDSolver, "_configure", shifted)


def pytest_configure(config):
    config.addinivalue_line("markers", "learns: it judges a network that it trains")
    config.addinivalue_line("markers", "draws: it needs a comparison's true figures")
    config.addinivalue_line("markers", "probes: it needs a game to be probed in full")
    # The slow tests lie together, so under `-n` an idle worker takes some over.
    if getattr(config.option, "dist", None) == "load":
        config.option.dist = "worksteal"
    # Each core has a worker, so a library's own threads would only wait for each other.
    for library in "OMP", "MKL", "OPENBLAS":
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    # Over a hundred processes import the package, and may not write bytecode.
    if not hasattr(config, "workerinput"):
        compileall.compile_dir(Path(open_spiel_localomd.__file__).parent, quiet=2)


def pytest_collection_finish():
    """The libraries' objects are many and stay, so no collection need visit them."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session", autouse=True)
def usual_signals():
    """A background job inherits these as ignored, and would pass that on."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGHUP, signal.SIG_DFL)


@pytest.fixture(autouse=True)
def short_probes(request, monkeypatch):
    """Each new game object is probed, which takes longer than most of the tests."""
    if not request.node.get_closest_marker("probes"):
        monkeypatch.setattr(traits, "_STEPS", 200)
        monkeypatch.setattr(sample, "_EPISODES", 48)


@pytest.fixture(scope="session")
def kuhn():
    return pyspiel.load_game("kuhn_poker")


@pytest.fixture(scope="session")
def leduc():
    return pyspiel.load_game("leduc_poker")


@pytest.fixture
def narrow_responses(monkeypatch):
    """The networks of `exploit` need far fewer units and rounds for a tiny game."""
    monkeypatch.setattr(neural_config, "WIDTH", 32)
    monkeypatch.setattr(network_attack, "_LEAST_BATCH", 64)


@pytest.fixture
def python(tmp_path):
    """Runs Python in a new process, outside the checkout, and returns its output."""

    def run(*arguments, **options):
        command = [sys.executable, *map(str, arguments)]
        done = subprocess.run(
            command,
            cwd=tmp_path,
            capture_output=True,
            text=True,
            timeout=400,
            **options,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


@pytest.fixture
def script(tmp_path):
    """Runs a file as a user's script, in a process that has the libraries imported."""
    return functools.partial(scripts.output_of, tmp_path)


@pytest.fixture
def command(capfd, tmp_path, monkeypatch):
    """Runs a command's `main` in this process: (status, stdout, stderr's lines)."""
    monkeypatch.chdir(tmp_path)

    def run(*flags, main=solve.main, hints=False):
        status = main(list(flags))
        out, err = capfd.readouterr()
        usual = () if hints else ("compiling", "can be walked, so")
        said = [line for line in err.splitlines() if not any(w in line for w in usual)]
        return status, out, said

    return run


@pytest.fixture(autouse=True)
def blank_figures(request, monkeypatch):
    """Drawing a comparison's files takes longer than most of the tests' runs."""
    if not request.node.get_closest_marker("draws"):

        def blank(self, *axes, **options):
            from matplotlib.figure import Figure

            return Figure(figsize=(0.1, 0.1))

        def write(folder, result, *options, write=_plots.write_figures):
            with monkeypatch.context() as patch:
                patch.setattr(type(result), "figure", blank)
                return write(folder, result, *options)

        monkeypatch.setattr(_plots, "write_figures", write)


@pytest.fixture
def in_this_process(monkeypatch):
    """For tests that are not about workers, which take seconds to start."""

    def run_here(jobs, workers):
        for job in jobs:
            outcome = _tasks.execute(pickle.loads(cloudpickle.dumps(job)))
            yield job, pickle.loads(pickle.dumps(outcome))

    monkeypatch.setattr(_executors, "on_local_cores", run_here)
