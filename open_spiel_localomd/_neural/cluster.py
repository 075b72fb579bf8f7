"""The processes that `torchrun` has started, which train one policy together.

A process that is on its own is a cluster of one, and needs no PyTorch here.
"""

import atexit
import contextlib
import datetime
import functools
import os
from collections.abc import Callable, Iterator, Sequence
from typing import Any

_SAVE_SECONDS = 120  # The others wait so long for the first process to write a file.


class Cluster:
    def __init__(self, rank: int = 0, size: int = 1) -> None:
        self.rank, self.size = rank, size
        self._broken, self._saves = False, 0

    @property
    def leads(self) -> bool:
        """Whether this process writes files. Once one is lost, every survivor does."""
        return self.rank == 0 or self._broken

    @contextlib.contextmanager
    def _together(self) -> Iterator[Any]:
        from torch import distributed

        try:
            if not distributed.is_initialized():
                distributed.init_process_group("gloo")
                atexit.register(self._leave, os.getpid())
            yield distributed
        except RuntimeError as error:
            self._broken = True
            raise RuntimeError(
                f"Another process of the job is lost ({str(error)[:120]}). This one "
                "has the last whole round: save it, and start the job again."
            ) from error

    def _leave(self, owner: int) -> None:
        """Ends Gloo's threads, which can abort a process that is shutting down."""
        from torch import distributed

        if os.getpid() == owner and not self._broken and distributed.is_initialized():
            distributed.destroy_process_group()

    def average(self, tensors: Sequence[Any]) -> None:
        """Sets tensors of one type to their means over the processes."""
        if self.size > 1:
            import torch

            flat = torch.cat([each.flatten() for each in tensors])
            with self._together() as distributed:
                distributed.all_reduce(flat)
            parts = flat.div_(self.size).split([each.numel() for each in tensors])
            for each, part in zip(tensors, parts, strict=True):
                each.copy_(part.view(each.shape))

    def first(self, value: Any) -> Any:
        """The first process's value."""
        values = [value]
        if self.size > 1:
            with self._together() as distributed:
                distributed.broadcast_object_list(values)
        return values[0]

    def any(self, condition: bool) -> bool:
        if self.size == 1:
            return condition
        import torch

        self.average([share := torch.tensor([float(condition)])])
        return bool(share > 0)

    def write(self, save: Callable[[], None]) -> None:
        """The leader saves, and the others wait, so that all can then read the file.

        It is no barrier, because a script may well save from the leader alone.
        """
        self._saves += 1
        try:
            if self.leads:
                save()
        finally:
            if self.size > 1 and not self._broken:
                restart = os.environ.get("TORCHELASTIC_RESTART_COUNT")
                self._meet(f"localomd/{restart}/saved/{self._saves}")

    def _meet(self, key: str) -> None:
        from torch import distributed

        with contextlib.suppress(RuntimeError, KeyError):
            store = distributed.TCPStore(
                os.environ["MASTER_ADDR"],
                int(os.environ["MASTER_PORT"]),
                timeout=datetime.timedelta(seconds=_SAVE_SECONDS),
            )
            if self.leads:
                store.set(key, "")
            store.wait([key])


@functools.cache
def current() -> Cluster:
    if not {"RANK", "WORLD_SIZE", "MASTER_ADDR"} <= os.environ.keys():
        return Cluster()
    return Cluster(int(os.environ["RANK"]), int(os.environ["WORLD_SIZE"]))
