"""A helper process that plays each batch while the solver learns from the last."""

import contextlib
import copy
import mmap
import os
import pickle
import select
import socket
import tempfile
import weakref
from collections.abc import Callable
from typing import Any, NamedTuple

import pyspiel
import torch

from open_spiel_localomd._game.drivers.choice import DriverChoice
from open_spiel_localomd._game.inspection.tensors import TensorForm
from open_spiel_localomd._game.text import reloading
from open_spiel_localomd._neural.batch import Batch
from open_spiel_localomd._neural.config import Config
from open_spiel_localomd._neural.feature_record import Features
from open_spiel_localomd._neural.networks import Actor
from open_spiel_localomd._neural.pool import Pool, PoolState
from open_spiel_localomd._play import recurrence
from open_spiel_localomd._runtime import helpers, memory
from open_spiel_localomd._runtime.arrays import Array

_PATIENCE = 60.0  # Seconds.
_ALIGNMENT = 64  # Bytes. PyTorch's own, so that sums are taken in the same order.


class _Setup(NamedTuple):
    """All that the helper is told at its start. None of it is the user's code."""

    game_string: str
    game_parameters: dict[str, Any]
    form: TensorForm
    width: int
    features: Features
    config: Config
    # File descriptors. Messages lie in the `mailbox`, so that neither side waits on a
    # full socket, and a byte on the `bell` says that one is there.
    bell: int
    mailbox: int
    weights: int


class _Order(NamedTuple):
    keys: Array
    first_seat: int
    state: PoolState | None  # None goes on from the helper's last batch.


def _file_in_memory() -> int:
    if hasattr(os, "memfd_create"):
        return os.memfd_create("localomd")
    with tempfile.TemporaryFile() as file:  # The page cache does nearly as well.
        return os.dup(file.fileno())


def _tensors(actor: Actor) -> list[torch.Tensor]:
    """All of them, whereas its `state_dict` has only those that are saved."""
    return [*actor.parameters(), *actor.buffers()]


def _share_weights(actor: Actor, descriptor: int) -> None:
    """Moves the actor's tensors into a file that both processes map, as it is."""
    tensors = _tensors(actor)
    sizes = [each.nbytes + -each.nbytes % _ALIGNMENT for each in tensors]
    os.posix_fallocate(descriptor, 0, sum(sizes))
    shared = mmap.mmap(descriptor, sum(sizes))
    offset = 0
    for tensor, size in zip(tensors, sizes, strict=True):
        tensor.data = torch.frombuffer(
            shared, dtype=tensor.dtype, count=tensor.numel(), offset=offset
        ).view(tensor.shape)
        offset += size


def _post(mailbox: int, bell: socket.socket, message: Any) -> None:
    with open(mailbox, "wb", closefd=False) as file:
        file.seek(0)
        pickle.dump(message, file, protocol=5)
    bell.send(b".", socket.MSG_NOSIGNAL)


def _receive(mailbox: int, bell: socket.socket) -> Any:
    if not bell.recv(1):
        raise ConnectionError("The other process has ended.")
    with open(mailbox, "rb", closefd=False) as file:
        file.seek(0)
        return pickle.load(file)


def _serve(setup: _Setup) -> None:
    """The helper's side."""
    memory.keep_freed_blocks()
    torch.set_num_threads(1)
    game = reloading.with_parameters(setup.game_string, setup.game_parameters)
    driver = DriverChoice(game, "native").open(threads=1)
    games = recurrence.lockstep_for([setup.form], driver, setup.config.recall)
    pool = Pool(games, setup.form, setup.config)
    actor = Actor(setup.form, setup.width, factory=None, told=setup.features)
    _share_weights(actor, setup.weights)
    state = PoolState.empty(0)
    pool.collect(state, actor.logits, games.random_keys(1, seed=0))  # Loads kernels.

    bell = socket.socket(fileno=setup.bell)
    bell.send(b".")
    while True:
        order = _receive(setup.mailbox, bell)
        batch, state = pool.collect(
            order.state or state, actor.logits, order.keys, first_seat=order.first_seat
        )
        _post(setup.mailbox, bell, (batch, state))


def _close(bell: socket.socket, mailbox: int, end_helper: Callable[[], object]) -> None:
    end_helper()
    bell.close()
    os.close(mailbox)


class PlayAhead:
    """Holds the helper, and the actor that it plays, in memory shared with it.

    The helper takes some seconds to start. It ends with this object.
    """

    def __init__(self, game: pyspiel.Game, actor: Actor, config: Config) -> None:
        """Raises `OSError` if there can be no helper."""
        self._owner = os.getpid()
        self._has_started = False
        self.is_ordered = False  # Whether it is playing a batch, or holds one.
        self._delivered: PoolState | None = None
        self._actor = copy.deepcopy(actor)
        with contextlib.ExitStack() as theirs, contextlib.ExitStack() as on_failure:
            self._bell, their_bell = socket.socketpair()
            theirs.enter_context(their_bell)
            their_bell.setblocking(True)  # Whatever default the user has set.
            on_failure.enter_context(self._bell)
            self._mailbox = _file_in_memory()
            on_failure.callback(os.close, self._mailbox)
            weights = _file_in_memory()
            theirs.callback(os.close, weights)
            _share_weights(self._actor, weights)
            for shared, own in zip(_tensors(self._actor), _tensors(actor), strict=True):
                shared.data.copy_(own.data)
            setup = _Setup(
                game_string=str(game),
                game_parameters=reloading.parameters_of(game),
                form=actor.form,
                width=actor.width,
                features=actor.told,
                config=config,
                bell=their_bell.fileno(),
                mailbox=self._mailbox,
                weights=weights,
            )
            helper = helpers.Helper(
                _serve, setup, descriptors=(setup.bell, setup.mailbox, setup.weights)
            )
            on_failure.pop_all()
        self._bell.settimeout(_PATIENCE)
        weakref.finalize(self, _close, self._bell, self._mailbox, helper.end)
        self._helper = helper

    @property
    def is_ours(self) -> bool:
        """Not in a process that was forked later, which must leave it alone."""
        return self._owner == os.getpid()

    def has_started(self, wait: bool = False) -> bool:
        """Raises `OSError` if it has failed to."""
        if not self._has_started:
            poll = select.poll()
            poll.register(self._bell, select.POLLIN)
            if poll.poll(1000 * _PATIENCE if wait else 0):
                if not self._bell.recv(1):
                    raise ConnectionError("The helper has ended.")
                self._has_started = True
        return self._has_started

    def order(
        self,
        write_weights: Callable[[Actor], object],
        state: PoolState,
        keys: Array,
        first_seat: int,
    ) -> None:
        """Has it play as in `Pool.collect`. Raises `OSError` if it is lost."""
        write_weights(self._actor)
        news = None if state is self._delivered else state
        order = _Order(keys=keys, first_seat=first_seat, state=news)
        _post(self._mailbox, self._bell, order)
        self.is_ordered = True

    def take(self) -> tuple[Batch, PoolState]:
        """What was ordered. Raises `OSError` if the helper is lost."""
        self.is_ordered = False
        batch, self._delivered = _receive(self._mailbox, self._bell)
        return batch, self._delivered
