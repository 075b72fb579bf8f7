"""Hides what OpenSpiel's C++ prints before it raises an error that we expect."""

import contextlib
import os
import sys
import threading
from collections.abc import Iterator

_lock = threading.RLock()


@contextlib.contextmanager
def quiet() -> Iterator[None]:
    with _lock, contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError, AttributeError):  # There may be no stderr.
            sys.stderr.flush()
            saved = os.dup(2)
            stack.callback(os.close, saved)
            stack.callback(os.dup2, saved, 2)
            with open(os.devnull, "wb") as sink:
                os.dup2(sink.fileno(), 2)
        yield
