"""Checks of users' arguments, and warnings that point at the user's own line."""

import contextlib
import contextvars
import difflib
import inspect
import numbers
import os
import sys
import threading
import warnings
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
_silent = contextvars.ContextVar("silent", default=False)
_forgiving = contextvars.ContextVar("forgiving", default=False)


def warn(message: str) -> None:
    """Issues a `UserWarning` from the first caller outside the package."""
    if _silent.get():
        return
    frame = inspect.currentframe()
    level = 1
    ours = (_PACKAGE, contextlib.__file__)  # The second runs our context managers.
    while frame is not None and frame.f_code.co_filename.startswith(ours):
        frame = frame.f_back
        level += 1
    warnings.warn(message, UserWarning, stacklevel=level)


def refuse(message: str) -> None:
    """Raises for a game that would give a wrong result, unless a file is opening."""
    if not _forgiving.get():
        raise ValueError(message)
    warn(message)


@contextlib.contextmanager
def switched_on(switch: contextvars.ContextVar[bool]) -> Iterator[None]:
    token = switch.set(True)
    try:
        yield
    finally:
        switch.reset(token)


def no_warnings() -> contextlib.AbstractContextManager[None]:
    """Silences `warn` in this thread, for warnings that the user has had."""
    return switched_on(_silent)


def opening_a_file() -> contextlib.AbstractContextManager[None]:
    """Lets `refuse` only warn, since what a user has stored must always open."""
    return switched_on(_forgiving)


def suggestion(word: str, known: Collection[str], quoted: bool = False) -> str:
    """A sentence with the nearest known words, or "" if none is near."""
    near = difflib.get_close_matches(word, known, n=3)
    listed = " or ".join(map(repr if quoted else str, near))
    return f" Did you mean {listed}?" if near else ""


def choice(name: str, value: Any, options: Collection[Any], also: str = "") -> Any:
    """Returns `value` if it is one of `options`; `also` names any other form."""
    if (value is None or isinstance(value, str)) and value in options:
        return value
    listed = ", ".join(map(repr, options)) + (f", or {also}" if also else "")
    raise ValueError(f"Unknown {name} {value!r}: use one of {listed}.")


def integer(name: str, value: Any, least: int = 0, most: float = np.inf) -> int:
    """Returns `value` as an int from `least` to `most`. 1e6 counts as an integer."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}.")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}.")
    if int(value) > most:
        raise ValueError(f"{name} must be at most {most}, not {value}.")
    return int(value)


def positive(name: str, value: Any, below: float = np.inf) -> float:
    """Returns `value` as a float strictly between 0 and `below`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    if not 0 < float(value) < below:
        limit = "finite" if below == np.inf else f"below {below:g}"
        raise ValueError(f"{name} must be positive and {limit}, not {value}.")
    return float(value)


def up_to(name: str, value: Any, most: float, least: float = 0) -> float:
    """Returns `value` as a float from `least` to `most`, both included."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    if not least <= float(value) <= most:
        raise ValueError(f"{name} must be from {least:g} to {most:g}, not {value}.")
    return float(value)


def is_rounded_one(probabilities: Sequence[float], most: float) -> bool:
    """Whether their sum is as near to 1 as rounding explains, and within `most`."""
    decimals = next(
        (d for d in (2, 3) if all(round(p, d) == p for p in probabilities)), 4
    )
    return (
        abs(sum(probabilities) - 1)
        <= min(max(len(probabilities), 2) * 0.5 * 10.0**-decimals, most) + 1e-9
    )


def switch(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def seed(name: str, value: Any) -> int:
    """Returns the seed, drawn from NumPy's global generator if it is None or -1.

    -1 is how OpenSpiel's C++ solvers ask for that.
    """
    if value is None or (isinstance(value, numbers.Integral) and value == -1):
        return int(np.random.randint(2**53, dtype=np.int64))
    return integer(name, value)


_stderr_lock = threading.RLock()


@contextlib.contextmanager
def quiet() -> Iterator[None]:
    """Hides what OpenSpiel's C++ prints before it raises an error that we expect."""
    with _stderr_lock, contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError, AttributeError):  # There may be no stderr.
            sys.stderr.flush()
            saved = os.dup(2)
            stack.callback(os.close, saved)
            stack.callback(os.dup2, saved, 2)
            with open(os.devnull, "wb") as sink:
                os.dup2(sink.fileno(), 2)
        yield
