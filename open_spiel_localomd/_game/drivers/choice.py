"""Chooses between the native driver and the Python one."""

import functools
from collections.abc import Sequence

import pyspiel

from open_spiel_localomd._game import kinds, memo
from open_spiel_localomd._game.drivers import build
from open_spiel_localomd._game.drivers.base import Driver
from open_spiel_localomd._game.drivers.bridge import Bridge
from open_spiel_localomd._game.drivers.native_driver import NativeDriver
from open_spiel_localomd._game.drivers.python_driver import PythonDriver, View
from open_spiel_localomd._runtime import checks

DRIVERS = ("auto", "native", "python")

_told: set[str] = set()  # The causes that this process has been warned of.


class DriverChoice:
    """Under "auto" the choice waits until it is needed, since it may mean compiling."""

    def __init__(
        self, game: pyspiel.Game, wanted: str = "auto", python_option: str | None = None
    ) -> None:
        """`python_option` names a keyword whose value has to be called in Python."""
        self._game = game
        self._wanted = wanted
        self._python_option = python_option
        self._missed: str | None = None  # Why a driver that would serve is lacking.
        if wanted == "native" and isinstance(self._bridge, str):
            raise ValueError(
                f"driver='native' cannot be used, because {self._bridge}. "
                "driver='auto' falls back on Python."
            )

    @functools.cached_property
    def _bridge(self) -> Bridge | str:
        """The bridge, or why it is not to be used."""
        if self._wanted == "python":
            return "it is not wanted"
        if self._python_option is not None:
            return f"your own {self._python_option} has to be called in Python"
        if memo.calls_python(self._game):
            return f"{kinds.name_of(self._game)} is written in Python"
        try:
            return build.load()
        except build.UnavailableError as error:
            self._missed = str(error)
            return self._missed

    @property
    def name(self) -> str:
        return (PythonDriver if isinstance(self._bridge, str) else NativeDriver).name

    def open_briefly(self) -> Driver:
        """A driver for a job so small that building the bridge would be most of it."""
        return self.open(0) if self._wanted == "native" else PythonDriver(self._game)

    def open(self, threads: int, views: Sequence[View] = ()) -> Driver:
        """A driver for so many threads. 0 is for a job too short to need speed."""
        if not isinstance(self._bridge, str):
            return NativeDriver(self._bridge, self._game, threads)
        if threads and self._missed and self._missed not in _told:
            _told.add(self._missed)
            checks.warn(
                "The game is played from Python. The native driver would be several "
                f"times faster, but {self._missed}. driver='python' hides this warning."
            )
        return PythonDriver(self._game, views)
