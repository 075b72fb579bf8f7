"""Everything after `upgrade` sees the newest format alone."""

from collections.abc import Callable
from typing import Any

from open_spiel_localomd._legacy.archives import exact, networks, tables
from open_spiel_localomd._storage import files
from open_spiel_localomd._storage.archive import Reader

_BALANCED = "balanced_cfr", "balanced_ftrl", "balanced_omd"
# By a checkpoint's solver, or else by the file's format. The rest have had one version.
_MIGRATIONS: dict[str, Callable[[Any], None]] = {
    **dict.fromkeys(("localomd", "ixomd", "vr_mccfr", *_BALANCED), tables.upgrade),
    "exact_localomd": exact.upgrade,
    "exact_cfr": exact.upgrade,
    "deep_localomd": networks.upgrade,
    "open_spiel_localomd.network_policy": networks.upgrade,
}


def upgrade(stored: Reader) -> None:
    """Changes an open archive's header and arrays, and never its file."""
    try:
        kind = stored.header.get("solver", stored.header["format"])
        if kind in _MIGRATIONS:
            _MIGRATIONS[kind](stored)
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        if str(stored.path) in str(error):  # It has been put in words already.
            raise
        raise files.damaged(
            stored.path, "its header does not fit its arrays"
        ) from error
