"""The ways in which a network's policy is passed on."""

import copy

import open_spiel_localomd as osl


def copies_of_policy(solver, folder, **code):
    """By a checkpoint, by a policy file, as a snapshot, and as a new run's start."""
    policy = solver.average_policy()
    solver.save(folder / "run")
    policy.save(folder / "policy")
    return [
        osl.load(folder / "run", **code).average_policy(),
        osl.load_policy(folder / "policy", **code),
        copy.copy(policy),
        osl.DeepLocalOMDSolver(solver.game, initial_policy=policy).average_policy(),
    ]
