"""A table's policy file, which is JSON (docs/saved-file-formats.md)."""

import collections
import json
import math
import re
import zlib
from collections.abc import Iterator
from typing import Any, NoReturn

import numpy as np
import pyspiel

from open_spiel_localomd._game.flat import index
from open_spiel_localomd._game.flat.infosets import InfoSets
from open_spiel_localomd._game.flat.tree import (
    MAX_NODES,
    Allowance,
    Tree,
    tree_if_small,
)
from open_spiel_localomd._game.kinds import set_name
from open_spiel_localomd._policies import recall
from open_spiel_localomd._policies.abstraction import Abstraction
from open_spiel_localomd._policies.tables import Fixed, over_legal
from open_spiel_localomd._runtime import checks, memory
from open_spiel_localomd._storage import files
from open_spiel_localomd._storage.checkpoint import CODE

VERSION = 2  # A policy without an abstraction is written as version 1.


def _values(source: Fixed, player: int) -> Iterator[tuple[str, Any]]:
    """As `Fixed.entries`, with a list where a key has several action lists."""
    if not source.infosets.are_abstract:
        yield from source.entries(player)
        return
    by_key: dict[str, list[dict[int, float]]] = {}
    for key, probabilities in source.entries(player):
        by_key.setdefault(key, []).append(probabilities)
    for key, listed in by_key.items():
        yield key, listed if len(listed) > 1 else listed[0]


def _key_sum(infosets: InfoSets) -> int:
    """Shows whether a file's keys have been edited, in whatever order they are."""
    names = map(infosets.name, infosets.heads().tolist())
    return sum(zlib.crc32(key.encode(), player) for player, key in names) % 2**32


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) < len(pairs):
        raise KeyError(
            collections.Counter(key for key, _ in pairs).most_common(1)[0][0]
        )
    return found


def _typing_fault(path: object, error: json.JSONDecodeError) -> ValueError:
    """For a file that is whole, and has been edited by hand."""
    before = error.doc[: error.pos].rstrip()
    after = error.doc[error.pos :].lstrip()
    if not after or ("}" not in after and not error.doc.rstrip().endswith("}")):
        return files.damaged(path, f"it is not JSON: {error}")
    line = error.lineno
    cause = error.msg
    if after.startswith(("/", "#")):
        cause = "JSON allows no comment"
    elif re.match(r".?,\s*[]}]", before[-1:] + after[:200]):
        line = before.count("\n") + 1
        cause = "JSON allows no trailing comma"
    return ValueError(f"{path}, line {line}: {cause}. Correct that line.")


def pieces(
    source: Fixed, game: dict[str, Any], complete: bool, abstraction: Abstraction
) -> Iterator[str]:
    """The file's text, with a line for each key."""
    header: dict[str, Any] = {"format": "open_spiel_localomd.policy", "version": 1}
    if abstraction is not None:
        stored: Any = recall.NAME if abstraction is recall.key_of else abstraction
        stored = CODE if callable(stored) else stored
        header |= {"version": VERSION, "abstraction": stored}
    header |= {"game": game, "complete": complete}
    if game["histories"] is None:
        header["key_sum"] = _key_sum(source.infosets)
    yield json.dumps(header)[:-1]
    yield ',\n"policy": {'
    for player in range(source.infosets.players):
        yield f'{"," if player else ""}\n "{player}": {{'
        for i, (key, probabilities) in enumerate(_values(source, player)):
            comma = "," if i else ""
            yield f"{comma}\n  {json.dumps(key)}: {json.dumps(probabilities)}"
        yield "\n }"
    yield "\n}}\n"


def parse(data: bytes, path: object) -> dict[str, Any]:
    """The file's JSON, with all but its "policy" checked."""
    if b"information_state" in data[:80].replace(b"\0", b"") and b"{" not in data[:80]:
        raise ValueError(
            f"{path} is a policy in CSV, which is only for people to read. A JSON file "
            "is needed: write one with --output=NAME.json or policy.save(path)."
        )
    try:
        # From bytes, it detects marks and UTF-16.
        content = json.loads(data, object_pairs_hook=_without_repeats)
    except KeyError as error:
        raise ValueError(f"{path} has the key {error} twice: keep one.") from None
    except json.JSONDecodeError as error:
        raise _typing_fault(path, error) from None
    except (ValueError, RecursionError) as error:
        raise files.damaged(path, f"it is not JSON: {error}") from error
    files.check_header(content, "policy", VERSION, path)
    if not isinstance(content.get("complete"), bool):
        raise files.damaged(path, "its header is incomplete")
    return content


def abstraction_of(
    content: dict[str, Any], given: Abstraction, path: object
) -> Abstraction:
    """The abstraction that keys the file. A file of information states needs none."""
    stored = content.get("abstraction")
    if stored == recall.NAME:
        return recall.key_of
    if stored not in (None, "observation", CODE):
        raise files.damaged(path, f"its abstraction, {stored!r}, is unknown")
    if stored == CODE and not callable(given):
        raise ValueError(
            f"{path} is keyed by your own abstraction, which is code and is not "
            "stored: pass it again, as load_policy(path, abstraction=...)."
        )
    return given if stored == CODE else stored


def table_of(
    content: dict[str, Any], game: pyspiel.Game, abstraction: Abstraction, path: object
) -> Fixed:
    """The listed policy. Its keys are checked too, if the game can be walked."""
    # If an editor has moved the keys, the actions are taken to have been in order.
    keys = list(content)
    is_reordered = (keys[0], keys[-1]) != ("format", "policy")
    players = game.num_players()
    names = []
    rows = [1.0] * players
    policy = content.get("policy")
    if not isinstance(policy, dict):
        raise files.damaged(path, "it has no policy")
    for other in policy.keys() - set(map(str, range(players))):
        raise ValueError(
            f"{path} has a table of player {other!r}, and the game's players are 0 to "
            f"{players - 1}: remove it."
        )
    for player in range(players):
        sets = policy.get(str(player))
        if not isinstance(sets, dict):
            raise ValueError(
                f'{path} has no table of player {player}: add "{player}": {{}}.'
            )
        for key, listed in sets.items():
            has_several = abstraction and listed and isinstance(listed, list)
            distributions = listed if has_several else [listed]
            for probabilities in distributions:
                actions, values = _distribution(
                    probabilities, path, player, key, is_reordered
                )
                names.append((player, key, actions))
                rows += values
    try:
        keying = index.BY_KEY if abstraction is None else index.ABSTRACT
        table = Fixed(
            InfoSets.from_names(players, keying, names), np.array(rows, float)
        )
    except (ValueError, OverflowError) as error:
        raise files.damaged(path, f"bad policy entry: {error}") from error
    histories = content["game"]["histories"]
    if histories is None and content.get("key_sum") == _key_sum(table.infosets):
        return table
    allowance = Allowance(MAX_NODES, memory.default_limit())
    if histories is not None:
        allowance = Allowance(4 * histories)
    tree = tree_if_small(game, allowance) if abstraction is None else None
    if tree is not None:
        _check_sets(table.infosets, tree, content["complete"], path)
        return _fitted(table, tree.infosets, path)
    if "key_sum" in content:
        checks.warn(
            f"The keys in {path} have been edited, and the game is too big to check "
            "their spelling. The policy is uniform wherever no key matches."
        )
    return table


def _distribution(
    probabilities: Any, path: object, player: int, key: str, is_reordered: bool
) -> tuple[list[int], list[float]]:
    def fail(cause: str) -> NoReturn:
        raise ValueError(
            f"{path} has no distribution at the {set_name(player, key)}: {cause}."
        )

    if not isinstance(probabilities, dict) or not probabilities:
        found = json.dumps(probabilities)[:40]
        fail(f'it has {found} in the place of {{"action": probability}}')
    for action, p in probabilities.items():
        if not (action.isascii() and action.isdigit()):
            fail(f"{action!r} is not an action's id, which is a whole number")
        if type(p) not in (int, float) or not 0 <= p < 2:
            fail(
                f"action {action} has {json.dumps(p)[:40]}, which is not a probability"
            )
    if is_reordered or list(probabilities) == sorted(probabilities):  # As text.
        probabilities = {
            action: probabilities[action] for action in sorted(probabilities, key=int)
        }
    values = list(probabilities.values())
    total = math.fsum(values)
    if abs(total - 1) > 1e-11:
        # Actions that were rounded to 0 may have been left out.
        if not checks.is_rounded_one([*values, *[0] * 4], most=0.05):
            fail(f"the probabilities sum to {total:g}, and must sum to 1")
        values = [p / total for p in values]
    return list(map(int, probabilities)), values


def _check_sets(listed: InfoSets, tree: Tree, complete: bool, path: object) -> None:
    unknown = np.flatnonzero(listed.found_in(tree.infosets) == index.ABSENT)
    if len(unknown) and not tree.has_impossible:
        raise ValueError(
            f"{path} lists the {set_name(*listed.name(unknown[0]))}, which the game "
            "does not have: check its spelling."
        )
    missing = np.flatnonzero(tree.infosets.found_in(listed) == index.ABSENT)
    if len(missing) and complete:
        raise ValueError(
            f"{path} is missing the {set_name(*tree.infosets.name(missing[0]))}: add "
            'it, or set "complete" to false, which makes the policy uniform at '
            "unlisted sets."
        )


def _fitted(table: Fixed, game: InfoSets, path: object) -> Fixed:
    """The table with each set's actions as the game lists them, omitted ones too."""
    own = table.infosets
    if (own.found_in(game) != index.CLASH).all():
        return table
    names = []
    rows = [1.0] * own.players
    for x in range(len(own)):
        player, key = own.name(x)
        found = game.find(player, key, ())
        legal = game.legal_actions(found) if found >= 0 else own.legal_actions(x)
        names.append((player, key, legal))
        rows += over_legal(table, x, legal, path).values()
    return Fixed(InfoSets.from_names(own.players, index.BY_KEY, names), np.array(rows))
