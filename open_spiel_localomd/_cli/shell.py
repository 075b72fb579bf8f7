"""What both commands share: flags, and one-line messages in place of tracebacks."""

import atexit
import contextlib
import gc
import itertools
import os
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from absl import flags

import open_spiel_localomd
from open_spiel_localomd._game import memo
from open_spiel_localomd._runtime import compiling, memory, progress
from open_spiel_localomd._runtime.checks import suggestion

_EXPLAINED = flags.Error, ValueError, TypeError, MemoryError, RuntimeError, ImportError
IMPORTS_HELP = "A module or a Python file to import first, which registers your game."


class _Count(flags.IntegerParser):
    def convert(self, argument: int | str) -> int:
        with contextlib.suppress(ValueError):
            return super().convert(argument)
        if not float(argument).is_integer():
            raise ValueError(f"{argument} is not a whole number")
        return int(float(argument))


def define_integer(name: str, default: int | None, **rest: Any) -> None:
    """As absl's own, but it takes 1e6 too."""
    flags.DEFINE(_Count(), name, default, serializer=flags.ArgumentSerializer(), **rest)


@contextlib.contextmanager
def _compiling_shown(say: Callable[[str], None]) -> Iterator[None]:
    """Says once that it compiles. A terminal also gets a count, while it does."""
    count = itertools.count(1)

    def notice() -> None:
        functions = next(count)
        if functions == 1:
            say("compiling, which takes some seconds; later runs use the cache")
        progress.flash(f"Compiling function {functions}")

    with compiling.watched(notice):
        yield


class Command:
    """A command with its own absl flags, apart from those of the user's program."""

    def __init__(self, name: str, summary: str) -> None:
        self.name = name
        self._summary = summary
        self.flags = flags.FlagValues()

    def define(
        self, define: Any, name: str, default: Any, text: str, **rest: Any
    ) -> None:
        """Defines a flag through one of absl's DEFINE functions."""
        define(name, default, help=text, flag_values=self.flags, **rest)

    def given(self, name: str) -> bool:
        return bool(self.flags[name].present)

    def print(self, text: str) -> None:
        """Writes a result to stdout, clear of any progress bar."""
        progress.write(text, sys.stdout)
        sys.stdout.flush()

    def say(self, message: object) -> None:
        """Writes one line to stderr, unless the terminal has gone."""
        with contextlib.suppress(OSError):
            progress.write(f"{self.name}: {' '.join(str(message).split())}", sys.stderr)

    def _parse(self, argv: Sequence[str]) -> None:
        self.flags.unparse_flags()
        try:
            _, *rest = self.flags([self.name, *argv])
        except flags.UnrecognizedFlagError as error:
            near = suggestion(error.flagname, list(self.flags)) or " See --help."
            raise ValueError(f"Unknown flag --{error.flagname}.{near}") from None
        if rest:
            raise ValueError(f"Unexpected argument {rest[0]!r}: write --flag=value.")

    def run(self, body: Callable[[], int], argv: Sequence[str] | None) -> int:
        """Parses the flags and runs `body`. Returns the exit status."""
        argv = sys.argv[1:] if argv is None else argv
        if hasattr(sys.stdout, "reconfigure"):  # Games' labels may be in any script.
            sys.stdout.reconfigure(errors="backslashreplace")
        if {"-h", "--help", "--helpshort", "--helpfull"} & set(argv):
            listing = self.flags.get_help(include_special_flags=False)
            listing = listing.split(":\n", 1)[1]
            print(f"{self.name}: {self._summary}\n\n{listing}")
            return 0
        if "--version" in argv:
            print(f"{self.name} {open_spiel_localomd.__version__}")
            return 0
        # Collecting Numba's objects at exit would take a fifth of a short run.
        atexit.register(gc.freeze)
        said: set[str] = set()

        def show(message: object, *_: Any, **__: Any) -> None:
            if str(message) not in said:
                said.add(str(message))
                self.say(f"warning: {message}")

        try:
            with (
                warnings.catch_warnings(),
                _compiling_shown(self.say),
                memory.shortage_explained(),
                memo.unchanging(),
            ):
                warnings.showwarning = show
                self._parse(argv)
                return body()
        except KeyboardInterrupt:
            self.say("interrupted")
            return 130
        except BrokenPipeError:  # The reader has gone, as `head` does.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141
        except OSError as error:
            where = f": {error.filename}" if error.filename else ""
            self.say(f"error: {error.strerror or error}{where}")
        except _EXPLAINED as error:
            self.say(f"error: {error}")
        return 1
