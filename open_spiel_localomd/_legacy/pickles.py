"""Keeps importable the modules that users' pickles name, where those have moved."""

import importlib
import sys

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


def keep_old_names() -> None:
    for old, new in _MOVED.items():
        sys.modules[f"{_PACKAGE}.{old}"] = importlib.import_module(f"{_PACKAGE}.{new}")
    package = sys.modules[_PACKAGE]
    vars(sys.modules[package.TablePolicy.__module__])["load_policy"] = (
        package.load_policy
    )
