"""The checkpoint format (docs/saving.md): a `Training` to an archive and back."""

import itertools
from collections.abc import Iterator, Mapping
from typing import IO, Any

import numpy as np
import pyspiel

from open_spiel_localomd._game import identity
from open_spiel_localomd._game.infosets import InfoSets
from open_spiel_localomd._game.tree import tree_if_small
from open_spiel_localomd._jit import Array
from open_spiel_localomd._policies import reading
from open_spiel_localomd._policies.sources import Fixed
from open_spiel_localomd._policies.table_policy import TablePolicy, rows_on
from open_spiel_localomd._rules.base import Column
from open_spiel_localomd._solvers.training import Training
from open_spiel_localomd._storage import archive, files, stored_sets

VERSION = 1

# What stands in the header for a keyword whose value is the user's own object.
_IN_COLUMNS = {"object": "in columns"}  # The table has all of it.
_STORED = {"object": "stored"}  # Its table is in arrays under the keyword's name.
_CODE = {"object": "code"}  # Only the user can supply it again.

_CLOCK = {"rounds": "rounds", "opened": "rounds_begun", "learned": "episodes_learned"}
_PROB = Column("action", "prob", "distribution")


def _as_table(training: Training, name: str, policy: Any) -> Fixed | None:
    """A policy that the online engine consults, as arrays, where that is possible."""
    if isinstance(policy, TablePolicy) and policy._unseen is None:
        return policy._fixed()
    tree = tree_if_small(training.game, training.settings["max_nodes"])
    if tree is None:
        return None
    return Fixed(tree.infosets, rows_on(training.game, tree, policy, name))


def _state_arrays(training: Training) -> Iterator[tuple[str, Array]]:
    table = training.table
    yield from stored_sets.set_arrays(table.infosets)
    for per, name, *_ in table.columns:
        yield f"{per}/{name}", table.column(per, name).astype(np.float64)
    for name, array in training.engine.node_arrays.items():
        yield f"history/{name}", array
    if training.meter is not None:
        yield "regret", training.meter.sums


def write(file: IO[bytes], solver: str, training: Training) -> dict[str, Any]:
    """Writes a checkpoint, and returns the keywords that it could not store."""
    settings, code = dict(training.settings), {}
    policies: list[tuple[str, Array]] = []
    for name, value in training.settings.items():
        if not (reading.is_policy(value) or callable(value)):
            continue
        if reading.is_policy(value) and training.tree is not None:
            settings[name] = _IN_COLUMNS
        elif reading.is_policy(value) and (fixed := _as_table(training, name, value)):
            settings[name] = _STORED
            policies += stored_sets.set_arrays(fixed.infosets, f"{name}/")
            policies.append((f"{name}/action/prob", fixed.rows))
        else:
            settings[name], code[name] = _CODE, value
    with training.table.lock:
        clock = training.engine.clock[0]
        header = {
            "format": "open_spiel_localomd.checkpoint",
            "version": VERSION,
            "solver": solver,
            "game": training.game_description,
            "settings": settings,
            "policy_digests": training.policy_digests,
            "progress": {stored: int(clock[field]) for field, stored in _CLOCK.items()},
            "random_state": f"{clock['rewind']:016x}",
        }
        archive.write(file, header, itertools.chain(_state_arrays(training), policies))
    return code


class Checkpoint:
    """An open checkpoint whose header has been checked, with its game."""

    def __init__(
        self, file: IO[bytes], path: object, game: pyspiel.Game | None
    ) -> None:
        self.reader = reader = archive.Reader(file, path)
        files.check_header(reader.header, "checkpoint", VERSION, path)
        kinds = {
            "solver": str,
            "settings": dict,
            "policy_digests": dict,
            "progress": dict,
            "random_state": str,
        }
        reader.require(
            all(isinstance(reader.header.get(k), kind) for k, kind in kinds.items())
            and identity.is_well_formed(reader.header.get("game")),
            "its header is incomplete",
        )
        self.solver: str = reader.header["solver"]
        self.game = identity.resolve(reader.header["game"], game, path)
        self.infosets = stored_sets.read_sets(reader, self.game.num_players())

    def keywords(self, code: Mapping[str, Any]) -> dict[str, Any]:
        """The constructor's keywords, given the user's objects that are code."""
        keywords = dict(self.reader.header["settings"])
        wanted = {name for name, value in keywords.items() if value == _CODE}
        if missing := sorted(wanted - set(code)):
            raise ValueError(
                f"{self.reader.path} was trained with your own {missing[0]}, which is "
                f"code and is not stored: pass it again, as "
                f"load(path, {missing[0]}=...)."
            )
        if extra := sorted(set(code) - wanted):
            raise ValueError(
                f"A run's {extra[0]} cannot be changed when loading "
                f"{self.reader.path}: leave out {extra[0]}=."
            )
        for name, value in keywords.items():
            if value == _IN_COLUMNS:  # Any policy will do: `fill` overwrites it.
                stand_in = Fixed(self.infosets, self.infosets.uniform())
                keywords[name] = TablePolicy(self.game, stand_in, complete=True)
            elif value == _STORED:
                keywords[name] = self._stored_policy(f"{name}/")
        return {**keywords, **code}

    def _stored_policy(self, prefix: str) -> TablePolicy:
        infosets = stored_sets.read_sets(self.reader, self.game.num_players(), prefix)
        rows = stored_sets.read_column(self.reader, infosets, _PROB, prefix)
        return TablePolicy(self.game, Fixed(infosets, rows), complete=False)

    def fill(self, training: Training) -> None:
        """Puts the stored state into a new run made from `keywords`."""
        reader, table = self.reader, training.table
        reader.require(
            _same(table.infosets, self.infosets), "its sets are not the game's"
        )
        for column in table.columns:
            values = stored_sets.read_column(reader, table.infosets, column)
            table.column(column.per, column.name)[:] = values
        for name, array in training.engine.node_arrays.items():
            array[:] = reader.array(f"history/{name}", array.dtype, array.shape)
        if (meter := training.meter) is not None:
            meter.sums[:] = reader.array("regret", "f8", meter.sums.shape)

        training.policy_digests = reader.header["policy_digests"]

        progress = [reader.header["progress"].get(name) for name in _CLOCK.values()]
        reader.require(
            all(type(n) is int and 0 <= n < 2**62 for n in progress), "bad progress"
        )
        rounds, opened, learned = progress
        # Only the online engine can stop within a round.
        under_way = opened - rounds == 1 and training.tree is None
        reader.require(
            learned < training.episodes_per_round
            if under_way
            else (opened, learned) == (rounds, 0),
            "bad progress",
        )
        state = reader.header["random_state"]
        reader.require(
            len(state) == 16 and set(state) <= set("0123456789abcdef"),
            "bad random state",
        )
        clock = training.engine.clock
        clock["rounds"], clock["opened"], clock["learned"] = progress
        clock["rewind"] = np.uint64(int(state, 16))


def _same(first: InfoSets, second: InfoSets) -> bool:
    pairs = zip(
        stored_sets.set_arrays(first), stored_sets.set_arrays(second), strict=True
    )
    return first is second or all(np.array_equal(a, b) for (_, a), (_, b) in pairs)
