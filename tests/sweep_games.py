"""Takes every registered game past each point where the online engine changes its ways.

It is too slow for CI, so it is run by hand: `python tests/sweep_games.py [GAME ...]`.
Those points are the first refreshes, the opening of buds, batches on two threads, the
first audit, the fixing of the payoffs' scale, and a checkpoint of all that. A network
then trains briefly. Each game has a process of its own, so that a crash is reported,
and a limit on its time.
"""

import logging
import multiprocessing
import sys
import tempfile
import time
import warnings

import games

import open_spiel_localomd as osl
from open_spiel_localomd._game import kinds
from open_spiel_localomd._game.inspection import tensors, traits

ROUNDS, SECONDS = 1200, 5


def sweep(name):
    warnings.simplefilter("ignore")
    logging.disable()
    game = games.load(name)
    if kinds.is_mean_field(game):
        return "mean-field"
    if game.get_type().action_structs_only:
        return "no numbered actions"
    keywords = {"engine": "online", "threads": 2, "seed": 0, "max_nodes": 50_000}
    if not traits.of(game).has_information_states:
        keywords |= {"abstraction": "observation", "baseline": "growing"}
    solver, deadline = osl.LocalOMDSolver(game, **keywords), time.time() + SECONDS
    while solver.iterations < ROUNDS and time.time() < deadline:
        solver.run(1 + solver.iterations // 4)
    with tempfile.TemporaryDirectory() as folder:
        solver.save(f"{folder}/run")
        resumed = osl.load(f"{folder}/run", game)
    assert games.learned(resumed) == games.learned(solver)
    resumed.run(2)
    games.assert_valid_along_playouts(resumed.average_policy(), playouts=1)
    form = tensors.required_form(game) if tensors.offers_tensor(game) else None
    if form is not None:
        deep = osl.DeepLocalOMDSolver(game, seed=0, batch_size=2, width=16)
        deep.run(3)
        games.assert_valid_along_playouts(deep.average_policy(), playouts=1, steps=50)
    own = ", its own randomness" if traits.of(game).has_own_randomness else ""
    grown = len(solver._engine.grown_tree)
    return (
        f"{solver.iterations} rounds, {grown} grown, tensor {form and form.shape}{own}"
    )


if __name__ == "__main__":
    # Whatever is loaded or compiled here, the processes for the games inherit.
    sweep("leduc_poker"), sweep("pig(winscore=4)"), sweep("negotiation")
    failed = []
    for name in sys.argv[1:] or games.REGISTERED:
        report = lambda n=name: print(f"{n}: {sweep(n)}", flush=True)  # noqa: E731
        process = multiprocessing.get_context("fork").Process(target=report)
        process.start()
        process.join()
        failed += [name] * bool(process.exitcode)
    sys.exit(f"Failed: {failed}" if failed else 0)
