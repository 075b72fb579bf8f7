"""Progress bars on stderr. tqdm is imported on first use, to keep start-up short."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from typing import IO, Any


def on_terminal() -> bool:
    return hasattr(sys.stderr, "isatty") and sys.stderr.isatty()


@contextlib.contextmanager
def bar(
    shown: bool, status: Callable[[], str] = str, **options: Any
) -> Iterator[Callable[[int], object]]:
    """Yields the function that advances a bar, which has tqdm's options."""
    if not shown:
        yield lambda _: None
        return
    from tqdm.auto import tqdm

    def advance(steps: int) -> None:
        meter.set_postfix_str(status(), refresh=False)
        meter.update(steps)

    with tqdm(**{"unit_scale": True, **options}) as meter:
        yield advance


def flash(text: str) -> None:
    """Shows a text on a terminal's current line, until anything else is written."""
    if on_terminal():
        with contextlib.suppress(OSError):
            print(f"\r{text}\033[K\r", end="", file=sys.stderr, flush=True)


def write(line: str, file: IO[str]) -> None:
    """Prints a line clear of any bar."""
    flash("")
    tqdm = sys.modules.get("tqdm")
    (tqdm.tqdm.write if tqdm else print)(line, file=file)
