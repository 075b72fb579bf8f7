"""Keeps a run with a forgotten --game from replacing another game's results."""

import csv
import re
from pathlib import Path

import pyspiel

from open_spiel_localomd._exact.form import SequenceForm
from open_spiel_localomd._storage import outputs


def _is_for(game: pyspiel.Game, path: Path) -> bool:
    text = outputs.ends_of(path)
    if outputs.POLICY_TABLE.is_in(path):
        known = {key for sets in SequenceForm(game).infosets for key in sets.strings}
        rows = csv.DictReader(text.splitlines(keepends=True))
        return {row.get("information_state") for row in rows} == known
    named = re.search(r'"string"\s*:\s*"([^"]*)|<title>A policy for ([^<]*)', text)
    names = str(game), game.get_type().short_name
    return named is not None and (named[1] or named[2]) in names


def check(game: pyspiel.Game, path: Path) -> None:
    """Raises if the file holds a policy or a report for another game."""
    if path.exists() and path.stat().st_size and not _is_for(game, path):
        raise ValueError(
            f"{path} is for another game than the default one, {game}: give --game, "
            "or write somewhere else."
        )
