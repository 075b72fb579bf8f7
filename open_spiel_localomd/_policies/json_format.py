"""The policy file: JSON keyed by player and information state (docs/saving.md)."""

import json
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from open_spiel_localomd._game import identity
from open_spiel_localomd._game.infosets import InfoSets, Menus, describe
from open_spiel_localomd._policies.sources import Fixed
from open_spiel_localomd._storage import files

VERSION = 1


def entries(source: Fixed, player: int) -> Iterator[tuple[str, dict[int, float]]]:
    """Each information state of a player, with its actions' probabilities."""
    infosets, heads = source.infosets, source.infosets.heads()
    for x in heads[infosets.records["player"][heads] == player].tolist():
        odds = zip(infosets.actions(x), source.at(x).tolist(), strict=True)
        yield infosets.name(x)[1], dict(odds)


def encode(source: Fixed, game: dict[str, Any], complete: bool) -> Iterator[str]:
    """The file's text in pieces, with a line for each information state."""
    header = {"format": "open_spiel_localomd.policy", "version": VERSION}
    yield json.dumps({**header, "game": game, "complete": complete})[:-1]
    yield ',\n"policy": {'
    for player in range(source.infosets.players):
        yield f'{"," if player else ""}\n "{player}": {{'
        for i, (key, odds) in enumerate(entries(source, player)):
            yield f"{',' if i else ''}\n  {json.dumps(key)}: {json.dumps(odds)}"
        yield "\n }"
    yield "\n}}\n"


def parse(data: bytes, path: object) -> dict[str, Any]:
    """The file's JSON, with all but its "policy" checked."""
    if data.startswith(b"PK"):
        raise ValueError(f"{path} is not a policy file: open a checkpoint with load().")
    try:
        content = json.loads(data)  # From bytes, it detects marks and UTF-16.
    except (ValueError, RecursionError) as error:
        raise files.damaged(path, f"it is not JSON: {error}") from error
    files.check_header(content, "policy", VERSION, path)
    described = identity.is_well_formed(content.get("game"))
    if not described or not isinstance(content.get("complete"), bool):
        raise files.damaged(path, "its header is incomplete")
    return content


def decode(content: dict[str, Any], players: int, path: object) -> Fixed:
    menus, names, numbers, rows = Menus(), [], [], [1.0] * players
    try:
        for player in range(players):
            for key, odds in content["policy"][str(player)].items():
                values = list(odds.values())
                if not (min(values) >= 0 and abs(math.fsum(values) - 1) < 1e-6):
                    raise ValueError(f"no distribution at the {describe(player, key)}")
                names.append((player, key, player))
                numbers.append(menus.number(tuple(map(int, odds)), player, key))
                rows += values
        infosets = InfoSets.from_lists(players, menus, names, numbers)
        return Fixed(infosets, np.array(rows, np.float64))
    except (KeyError, AttributeError, TypeError, ValueError, OverflowError) as error:
        raise files.damaged(path, f"bad policy entry: {error}") from error
