"""What every checkpoint has (docs/saved-file-formats.md): a header, and arrays."""

from collections.abc import Collection, Iterable, Mapping
from typing import IO, Any, NamedTuple

from open_spiel_localomd._storage import archive, files

# What stands in the header for a keyword whose value is the user's own object.
STORED = {"object": "stored"}  # It is in arrays under the keyword's name.
CODE = {"object": "code"}  # Only the user can supply it again.


class Contents(NamedTuple):
    """A learner's own part."""

    header: Mapping[str, Any]  # It has at least "progress".
    members: Iterable[archive.Member]
    stored: Collection[str] = ()  # The keywords whose objects are among the members.


def is_plain(value: Any) -> bool:
    """Whether a keyword's value is neither a policy nor a function."""
    return value is None or isinstance(value, str | int | float)


def write(
    file: IO[bytes],
    header: Mapping[str, Any],
    settings: Mapping[str, Any],
    contents: Contents,
) -> dict[str, Any]:
    """Writes a checkpoint, and returns the keywords that it could not store."""
    objects = {name for name, value in settings.items() if not is_plain(value)}
    code = {name: settings[name] for name in objects - set(contents.stored)}
    marks = dict.fromkeys(contents.stored, STORED) | dict.fromkeys(code, CODE)
    header = {
        "format": "open_spiel_localomd.checkpoint",
        **header,
        "settings": {**settings, **marks},
        **contents.header,
    }
    archive.write(file, header, contents.members)
    return code


class Checkpoint(archive.Reader):
    """An open checkpoint whose header has been checked."""

    game: Any  # Set once the header's description of it is resolved.

    def __init__(
        self, file: IO[bytes], path: object, versions: Mapping[str, int]
    ) -> None:
        """`versions` has the newest for each solver, by its name."""
        super().__init__(file, path)
        header = self.header
        solver = str(header.get("solver")) if isinstance(header, dict) else ""
        newest = versions.get(solver, max(versions.values()))
        files.check_header(header, "checkpoint", newest, path)
        header["progress"] = files.with_whole_numbers(header.get("progress"))
        kinds = {"solver": str, "settings": dict, "progress": dict}
        complete = all(isinstance(header.get(k), kind) for k, kind in kinds.items())
        self.require(complete, "its header is incomplete")
        if solver not in versions:
            raise ValueError(
                f"{path} holds an unknown solver, {solver!r}: upgrade "
                "open_spiel_localomd to a newer release."
            )

    def count(self, name: str) -> int:
        """One of the numbers under "progress"."""
        number = self.header["progress"].get(name)
        self.require(type(number) is int and 0 <= number < 2**62, "bad progress")
        return number

    def random_state(self) -> int:
        state = self.header.get("random_state")
        is_hex = (
            isinstance(state, str)
            and len(state) == 16
            and set(state) <= set("0123456789abcdef")
        )
        self.require(is_hex, "bad random state")
        return int(state, 16)
