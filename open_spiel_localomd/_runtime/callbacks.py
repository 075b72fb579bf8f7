"""Calls from compiled code into Python that lose no exception.

A `ctypes` callback prints its exception and returns garbage, which swallows a Ctrl-C.
So compiled code calls through Python's C API. It sets any exception aside, stops,
and leaves its caller to `reraise`.
"""

import ctypes
import os
from collections.abc import Callable

import numpy as np

from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.intrinsics import call
from open_spiel_localomd._runtime.jit import inline, routine

_FUNCTIONS = (
    "PyEval_RestoreThread",
    "PyEval_SaveThread",
    "PyErr_Fetch",
    "PyErr_NormalizeException",
    "PyException_SetTraceback",
    "PyGILState_Ensure",
    "PyGILState_Release",
    "PyList_Append",
    "PyLong_AsLongLong",
    "PyObject_CallNoArgs",
    "Py_DecRef",
)
_API = np.dtype([(name, "i8") for name in _FUNCTIONS])
_LINK = np.dtype(
    [*_API.descr, ("function", "i8"), ("errors", "i8"), ("raised", "i8", 3)]
)


def address_of(function: object) -> int:
    """The address of a C function that `ctypes` has loaded."""
    return ctypes.cast(function, ctypes.c_void_p).value or 0  # type: ignore[arg-type]


def from_libc(name: str) -> int:
    """A function's address. Without POSIX there is one thread, which never waits."""
    return address_of(ctypes.CDLL(None)[name]) if os.name == "posix" else 0


def python_api() -> Array:
    """One record of the addresses of Python's functions, which differ by process."""
    addresses = tuple(address_of(ctypes.pythonapi[name]) for name in _FUNCTIONS)
    return np.array([addresses], _API)


class Callback:
    """A function without arguments that gives a nonzero integer.

    Compiled code reaches it by `call_python(link)`, for as long as this object lives.
    """

    def __init__(self, function: Callable[[], int]) -> None:
        self._function = function
        self._errors: list[BaseException] = []
        own = id(function), id(self._errors), (0, 0, 0)
        self.link = np.array([(*python_api().item(), *own)], _LINK)

    @property
    def has_raised(self) -> bool:
        return bool(self._errors)

    def reraise(self) -> None:
        """Raises the first exception that the function has raised, if any."""
        if self._errors:
            try:
                raise self._errors[0]
            finally:
                self._errors.clear()


@routine
def call_python(link: Array) -> int:
    """The result of a `Callback`, or 0 if it raised. The GIL need not be held."""
    api = link[0]
    gil = call(api.PyGILState_Ensure, ())
    answer = 0
    result = call(api.PyObject_CallNoArgs, (api.function,))
    if result:
        answer = call(api.PyLong_AsLongLong, (result,))
        call(api.Py_DecRef, (result,))
    else:
        raised = api.raised  # The exception's class, value and traceback.
        at = raised.ctypes.data
        call(api.PyErr_Fetch, (at, at + 8, at + 16))
        call(api.PyErr_NormalizeException, (at, at + 8, at + 16))
        if raised[2]:
            call(api.PyException_SetTraceback, (raised[1], raised[2]))
        call(api.PyList_Append, (api.errors, raised[1]))
        for i in range(3):
            call(api.Py_DecRef, (raised[i],))
    call(api.PyGILState_Release, (gil,))
    return answer


@inline
def release_gil(api: Array) -> int:
    """Lets other Python threads run. Returns what `retake_gil` needs."""
    return call(api[0].PyEval_SaveThread, ())


@inline
def retake_gil(api: Array, released: int) -> None:
    call(api[0].PyEval_RestoreThread, (released,))
