"""Opens a checkpoint that holds a tree of a game with its own randomness.

Releases that did not notice such a game walked or grew one draw of it. The run goes on
without that tree, on the online engine, with all else that it has learned.
"""

from typing import Any

from open_spiel_localomd._game.flat import treeplex
from open_spiel_localomd._game.flat.infosets import InfoSets
from open_spiel_localomd._policies.table_policy import TablePolicy
from open_spiel_localomd._policies.tables import Fixed
from open_spiel_localomd._runtime import checks
from open_spiel_localomd._storage.checkpoint import Checkpoint
from open_spiel_localomd._tabular import stored_sets
from open_spiel_localomd._tabular.engine import Engine
from open_spiel_localomd._tabular.online.engine import OnlineEngine

_IN_PLACE_OF = {
    ("baseline", "history"): "infoset",
    ("sampling", "balanced"): "uniform",
    ("rate", "optimal"): "adaptive",
}


def _warn(stored: Checkpoint) -> None:
    checks.warn(
        f"{stored.path} was trained on one draw of a game that draws its own random "
        "numbers, so its policy may be poor. It goes on rightly from here, but a new "
        "run will be better sooner."
    )


def move_online(
    stored: Checkpoint, settings: dict[str, Any], infosets: InfoSets
) -> str:
    """Changes the settings that need a tree, and returns the solver to go on with."""
    solver = stored.header["solver"]
    game = stored.game
    settings |= {"engine": "online", "track_regret": False}
    if solver not in ("localomd", "ixomd"):  # It has no online form.
        settings["learning_rate"] = None
        return "localomd"
    for (name, value), other in _IN_PLACE_OF.items():
        if settings.get(name) == value:
            settings[name] = other
    if solver == "localomd":
        settings |= {"stratified": False, "budget": None}
    if settings.get("initial_policy") == "balanced":
        balanced = Fixed(infosets, treeplex.balanced(infosets))
        settings["initial_policy"] = TablePolicy(game, balanced, False)
    for value in settings.values():
        if isinstance(value, TablePolicy):
            value._complete = False  # Other draws lead to other sets.
    return solver


def fill(stored: Checkpoint, infosets: InfoSets, engine: Engine) -> None:
    """Takes over the columns that both engines have. The payoffs' scale starts anew."""
    table = engine.table
    rounds = stored.count("rounds")
    table.reset(infosets)
    engine.clock[0] = rounds, rounds, 0, stored.random_state()
    for column in table.columns:
        values = table.column(column.name)
        if stored_sets.name_of(column) in stored.names():
            values[:] = stored_sets.read_column(stored, infosets, column)
        elif column.values == "distribution":
            values[:] = infosets.uniform()
    # The average stays, with the total weight that online rounds would have.
    order = engine.algorithm.weight_power + 1
    total = table.column("weight")[0]
    if total:
        for name in ("weight", "settled"):
            table.column(name)[:] *= rounds**order / order / total
    _warn(stored)


def drop_grown_tree(stored: Checkpoint, engine: OnlineEngine) -> None:
    if len(engine.grown_tree) > 1:
        engine.grown_tree.cut_down()
        _warn(stored)
