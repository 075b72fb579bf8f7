"""A table's columns as an archive's arrays."""

from open_spiel_localomd._game.flat.infosets import InfoSets
from open_spiel_localomd._rules.base import Column
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._storage.archive import Member, Reader

# The largest magnitude by a column's type. No run comes near those of the floats.
_GREATEST = {"f8": 1e200, "f4": 1e38, "u1": 254}
PROB = Column("row", "prob", "distribution")
_FOLDERS = {"set": "set", "row": "action"}


def name_of(column: Column, prefix: str = "") -> str:
    return f"{prefix}{_FOLDERS[column.per]}/{column.name}"


def column_member(column: Column, values: Array, prefix: str = "") -> Member:
    return Member(name_of(column, prefix), values, "f8")


def read_column(
    reader: Reader, infosets: InfoSets, column: Column, prefix: str = ""
) -> Array:
    name = name_of(column, prefix)
    length = len(infosets) if column.per == "set" else infosets.num_rows
    values = reader.array(name, "f8", (length,))
    least = float(values.min(initial=1))
    greatest = float(values.max(initial=1))
    limit = _GREATEST[column.dtype]
    valid = least >= (-limit if column.values == "real" else 0)
    valid &= greatest <= limit and (least > 0 or column.values != "positive")
    if valid and column.values == "distribution":
        valid = bool((abs(infosets.totals(values) - 1) < 1e-5).all())
    reader.require(valid, f"{name} has impossible values")
    return values
