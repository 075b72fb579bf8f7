"""The processes that `torchrun` has started, which train one policy together.

They talk over a Gloo group of our own, so PyTorch's default group stays the user's,
whatever its backend. A process on its own is a group of one, and needs no PyTorch.
"""

import atexit
import contextlib
import contextvars
import datetime
import functools
import os
import pickle
import secrets
import time
from collections.abc import Iterator, Sequence
from typing import Any

from open_spiel_localomd._runtime import checks

_PATIENCE = datetime.timedelta(minutes=30)  # As for PyTorch's own groups.
_alone = contextvars.ContextVar("alone", default=False)


def _attempt_name(store: Any, rank: int, size: int) -> str:
    """A new name on which all the processes agree.

    The store outlives a restart of the job, and still has the addresses of the dead
    processes. So each process asks the first for the name, under a word of its own.
    """
    if rank > 0:
        word = secrets.token_hex(8)
        store.set(f"asks/{rank}", word)
        name = store.get(f"answer/{word}").decode()
        store.set(f"{name}/heard/{rank}", "")
        return name
    name = secrets.token_hex(8)
    deadline = time.monotonic() + _PATIENCE.total_seconds()
    for other in range(1, size):
        while not store.check([f"{name}/heard/{other}"]):
            if time.monotonic() > deadline:
                raise RuntimeError(f"process {other} has not joined")
            store.set(f"answer/{store.get(f'asks/{other}').decode()}", name)
            time.sleep(0.01)
    return name


class ProcessGroup:
    """This process's rank among `size`, and its connection to the others."""

    def __init__(self, rank: int = 0, size: int = 1) -> None:
        self.rank = rank
        self.size = size
        self._gloo: Any = None
        self._is_broken = False

    @property
    def leads(self) -> bool:
        """Whether this process reports and saves for the command.

        Once a process is lost, every survivor does.
        """
        return self.rank == 0 or self._is_broken

    def _connect(self) -> None:
        from torch import distributed

        job_store, *_ = next(distributed.rendezvous("env://", timeout=_PATIENCE))
        store = distributed.PrefixStore("localomd", job_store)
        name = _attempt_name(store, self.rank, self.size)
        self._gloo = distributed.ProcessGroupGloo(
            distributed.PrefixStore(name, store), self.rank, self.size, _PATIENCE
        )
        atexit.register(self._leave, os.getpid())

    def _leave(self, owner: int) -> None:
        """Ends Gloo's threads, which can abort a process that is shutting down."""
        if os.getpid() == owner and not self._is_broken:
            self._gloo = None

    @contextlib.contextmanager
    def _together(self) -> Iterator[Any]:
        try:
            if self._gloo is None:
                self._connect()
            yield self._gloo
        except RuntimeError as error:
            self._is_broken = True
            raise RuntimeError(
                f"Another process of the job is lost ({str(error)[:120]}). This one "
                "has the last whole round: save it, and start the job again."
            ) from error

    def _dense_means(self, tensors: Sequence[Any]) -> list[Any]:
        import torch

        flat = torch.cat([each.flatten() for each in tensors]).cpu()
        with self._together() as gloo:
            gloo.allreduce([flat]).wait()
        parts = flat.div_(self.size).split([each.numel() for each in tensors])
        return [
            part.view(each.shape).to(each.device)
            for each, part in zip(tensors, parts, strict=True)
        ]

    def _sparse_mean(self, matrix: Any) -> Any:
        """Sends only the rows that some process has."""
        import torch

        own_rows = matrix.indices()[0]
        (shares,) = self._dense_means(
            [torch.zeros(len(matrix)).index_fill(0, own_rows, 1)]
        )
        rows = shares.nonzero()[:, 0]
        values = torch.zeros(len(rows), matrix.shape[1])
        values[torch.searchsorted(rows, own_rows)] = matrix.values()
        (mean,) = self._dense_means([values])
        return torch.sparse_coo_tensor(
            rows[None], mean, matrix.shape, is_coalesced=True, check_invariants=False
        )

    def all_reduce_mean(self, tensors: Sequence[Any]) -> list[Any]:
        """Each tensor's mean over the processes. They must all have one type."""
        if self.size == 1:
            return list(tensors)
        dense = iter(
            self._dense_means([each for each in tensors if not each.is_sparse])
        )
        return [
            self._sparse_mean(each) if each.is_sparse else next(dense)
            for each in tensors
        ]

    def any(self, condition: bool) -> bool:
        """Whether the condition holds in any process."""
        if self.size == 1:
            return condition
        import torch

        vote = torch.tensor([condition], dtype=torch.float32, device="cpu")
        (share,) = self._dense_means([vote])
        return bool(share > 0)

    def broadcast(self, value: Any) -> Any:
        """The first process's value."""
        if self.size == 1:
            return value
        import torch

        data = bytearray(pickle.dumps(value) if self.rank == 0 else b"")
        length = torch.tensor([len(data)], device="cpu")
        with self._together() as gloo:
            gloo.broadcast(length, 0).wait()
            data = data or bytearray(int(length))
            gloo.broadcast(torch.frombuffer(data, dtype=torch.uint8), 0).wait()
        return pickle.loads(data)


def alone() -> contextlib.AbstractContextManager[None]:
    """A solver that is made within this block joins no group."""
    return checks.switched_on(_alone)


def current() -> ProcessGroup:
    return ProcessGroup() if _alone.get() else _of_the_job()


@functools.cache
def _of_the_job() -> ProcessGroup:
    if not {"RANK", "WORLD_SIZE", "MASTER_ADDR"} <= os.environ.keys():
        return ProcessGroup()
    return ProcessGroup(
        rank=int(os.environ["RANK"]), size=int(os.environ["WORLD_SIZE"])
    )
