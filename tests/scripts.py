"""Runs scripts in forks of one server, since the imports take longer than most do."""

import multiprocessing
import os
import runpy
import sys

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(
    ["open_spiel_localomd._neural.rounds", "numba.np.arraymath", "matplotlib.figure"]
)


def _run(folder, path, flags):
    os.chdir(folder)
    for number, (name, mode) in enumerate([("in", "r"), ("out", "w"), ("err", "w")]):
        file = open(f"script.{name}", mode, encoding="utf-8")  # noqa: SIM115
        os.dup2(file.fileno(), number)
        setattr(sys, f"std{name}", file)
    sys.argv = [str(path), *flags]
    runpy.run_path(str(path), run_name="__main__")


def output_of(folder, path, *flags, typed=""):
    (folder / "script.in").write_text(typed, "utf-8")
    process = _FORKS.Process(target=_run, args=(folder, path, flags))
    process.start()
    process.join(400)
    process.kill()
    assert process.exitcode == 0, (folder / "script.err").read_text("utf-8")
    return (folder / "script.out").read_text("utf-8")
