"""Everything after `upgrade` sees the newest format alone."""

from open_spiel_localomd._legacy.archives import exact, networks, tables
from open_spiel_localomd._storage import files
from open_spiel_localomd._storage.archive import Reader
from open_spiel_localomd._storage.checkpoint import Checkpoint

_GROWING = "growing_localomd"  # It has had one format.


def upgrade(stored: Reader) -> None:
    """Changes an open archive's header and arrays, and never its file."""
    try:
        if "tensor" in stored.header:
            networks.upgrade(stored)
        elif isinstance(stored, Checkpoint) and stored.header["solver"] != _GROWING:
            is_exact = stored.header["solver"].startswith("exact")
            (exact if is_exact else tables).upgrade(stored)
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        if str(stored.path) in str(error):  # It has been put in words already.
            raise
        raise files.damaged(
            stored.path, "its header does not fit its arrays"
        ) from error
