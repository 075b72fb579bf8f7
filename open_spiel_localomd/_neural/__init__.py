"""The neural learner. PyTorch is imported only once a network is made or loaded.

A round is `Rounds._round`: `pool` collects a batch, `targets` says what it teaches,
`loss` makes a loss of that, and `Learner.learn` takes the step.
"""

import importlib.util

INSTALL = "pip install 'open_spiel_localomd[deep]'"


def has_torch() -> bool:
    try:
        return importlib.util.find_spec("torch") is not None
    except (ImportError, ValueError):
        return False


def require_torch(user: str) -> None:
    if not has_torch():
        raise ModuleNotFoundError(
            f"{user} needs PyTorch: run {INSTALL}, or pip install '.[deep]' in a "
            "clone.",
            name="torch",
        )
