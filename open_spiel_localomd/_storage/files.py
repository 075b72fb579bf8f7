"""Reads text, writes without damaging an earlier file, and keeps a cell as text."""

import codecs
import contextlib
import errno
import os
import secrets
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeAlias

from boltons.fileutils import atomic_save

FilePath: TypeAlias = str | os.PathLike[str]


def expanded(path: FilePath) -> Path:
    """A shell leaves the ~ of `--flag=~/name` alone, and so does Python."""
    return Path(os.path.expanduser(path))


def text_of(data: bytes, path: object) -> str:
    """By its byte-order mark, or else in the first of the encodings that fits."""
    from bs4 import UnicodeDammit  # Here, to keep it out of start-up.

    encodings = ["utf-8", "windows-1252", "latin-1"]
    text = UnicodeDammit(data, user_encodings=encodings).unicode_markup or ""
    if "\0" in text:
        raise ValueError(
            f"{path} has null bytes, so it is UTF-16 without a byte-order mark, or no "
            "text at all: save it as UTF-8."
        )
    return text


@contextlib.contextmanager
def _target(path: FilePath) -> Iterator[Path]:
    """The file behind any link, if it may be replaced. An error gains a remedy."""
    target = expanded(path).resolve()
    try:
        if target.exists():
            if not target.is_file():
                raise OSError(errno.EISDIR, "Not a regular file")
            if not (target.stat().st_mode & 0o222 and os.access(target, os.W_OK)):
                raise OSError(errno.EACCES, "It is write-protected")
        yield target
    except OSError as error:
        raise OSError(
            error.errno,
            f"Cannot write {os.fspath(path)}: {error.strerror or error}. Any earlier "
            "file is unchanged; choose a file in a writable folder with free space",
        ) from error


def check_writable(path: FilePath) -> None:
    """Raises `OSError` now if `replacing(path)` would be refused."""
    with _target(path) as target:
        tempfile.TemporaryFile(dir=target.parent).close()


@contextlib.contextmanager
def replacing(path: FilePath, encoding: str | None = None) -> Iterator[Any]:
    """Opens a file that takes the place of `path` only once it is whole on disk."""
    with _target(path) as target:
        part = target.with_name(f".{target.name[:64]}.{secrets.token_hex(4)}.tmp")
        try:
            with atomic_save(str(target), part_file=part.name) as file:
                yield codecs.getwriter(encoding)(file) if encoding else file
        finally:
            part.unlink(missing_ok=True)  # The library leaves it if the disk is full.


def to_cell(text: str) -> str:
    """Puts an apostrophe before text that a spreadsheet would run as a formula."""
    risky = text.startswith(("'", "\t", "\r", "\n"))
    return "'" + text if risky or text.lstrip().startswith(tuple("=+-@")) else text


def from_cell(cell: str) -> str:
    return cell.removeprefix("'")


def check_header(header: Any, kind: str, version: int, path: object) -> None:
    """Raises unless a file's JSON header names this kind and a known version."""
    found = header.get("format") if isinstance(header, dict) else None
    if found != f"open_spiel_localomd.{kind}":
        raise ValueError(
            f"{path} is not a {kind.split('_')[-1]} file of open_spiel_localomd: open "
            "checkpoints with load(), and policies with load_policy()."
        )
    header["game"] = with_whole_numbers(header.get("game"))
    number = header.get("version")
    if isinstance(number, str):
        raise ValueError(
            f'{path} has "version": "{number[:20]}": write the number without quotes.'
        )
    if type(number) not in (int, float) or not (number >= 1 and number % 1 == 0):
        raise damaged(path, "it has no format version")
    if number > version:
        raise ValueError(
            f"{path} has format version {number}, and this release reads up to "
            f"{version}: upgrade open_spiel_localomd to a newer release."
        )


def with_whole_numbers(fields: Any) -> Any:
    """A header's dict with 1 for 1.0, since some editors of JSON write the second."""
    if not isinstance(fields, dict):
        return fields
    return {
        name: int(value) if isinstance(value, float) and value.is_integer() else value
        for name, value in fields.items()
    }


def damaged(path: object, cause: str) -> ValueError:
    return ValueError(f"{path} is truncated or corrupted ({cause}): use another copy.")
