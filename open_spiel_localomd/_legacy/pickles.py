"""Keeps importable the modules that users' pickles name, where those have moved."""

import importlib
import sys
from typing import Any

_PACKAGE = __name__.partition(".")[0]
_MOVED = {
    "_engines": "_tabular",
    "_engines.user_rate": "_tabular.user_rate",
    "_formats": "_game.loading",
    "_formats.loading": "_game.loading.game_text",
    "_game.files": "_game.loading",
    "_game.files.loading": "_game.loading.game_text",
    "_measures.scoring": "_policies.scoring",
    "_memory": "_runtime.memory",
    "_policies.match": "_measures.match",
    "_solvers.balanced_cfr": "_solvers.rivals",
    "_solvers.balanced_ftrl": "_solvers.rivals",
    "_solvers.balanced_omd": "_solvers.rivals",
    "_solvers.ixomd": "_solvers.rivals",
    "_solvers.exploit": "_measures.exploit",
}


def _module(name: str) -> dict[str, Any]:
    return vars(importlib.import_module(f"{_PACKAGE}.{name}"))


def keep_old_names() -> None:
    for old, new in _MOVED.items():
        sys.modules[f"{_PACKAGE}.{old}"] = importlib.import_module(f"{_PACKAGE}.{new}")
    load_policy = _module("_solvers.policy_files")["load_policy"]
    _module("_policies.table_policy")["load_policy"] = load_policy
    # A point with a lower bound once had a class of its own, with two attributes.
    results = _module("compare._results")
    own = {"margin": 0.0, "method": "table", "__module__": results["__name__"]}
    results["Bounded"] = type("Bounded", (results["Point"],), own)
