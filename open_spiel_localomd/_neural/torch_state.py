"""PyTorch's global state: we set what we need for a while, and then give it back."""

import contextlib
import os
import threading
from collections.abc import Callable, Iterator
from typing import Any

import torch

_seeding = threading.RLock()


@contextlib.contextmanager
def _setting(
    get: Callable[[], Any], put: Callable[[Any], Any], value: Any
) -> Iterator[None]:
    usual = get()
    try:
        if usual != value:
            put(value)
        yield
    finally:
        if usual != value:
            put(usual)


def on_threads(threads: int) -> contextlib.AbstractContextManager[None]:
    return _setting(torch.get_num_threads, torch.set_num_threads, threads)


@contextlib.contextmanager
def usual_modes(device: torch.device | None = None) -> Iterator[None]:
    """PyTorch's defaults, whatever modes the caller is in. Gradients are on.

    The precision of float32 products stays the caller's: PyTorch has two interfaces
    for it, and neither can put back what the other has set.
    """
    with contextlib.ExitStack() as modes:
        enter = modes.enter_context
        enter(torch.inference_mode(False))
        enter(torch.enable_grad())
        enter(_setting(torch.get_default_dtype, torch.set_default_dtype, torch.float32))
        if torch.empty(0).device.type != "cpu":
            enter(torch.device("cpu"))
        for kind in {"cpu", device.type if device else "cpu"}:
            has_autocast = torch.amp.is_autocast_available(kind)
            if has_autocast and torch.is_autocast_enabled(kind):
                enter(torch.autocast(kind, enabled=False))
        yield


@contextlib.contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seeds PyTorch's generator for a while, and then gives the user's back."""
    with _seeding, torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed % 2**63)
        yield


def device_for_this_process(name: str) -> torch.device:
    """Under torchrun, a device without an index is the one of `LOCAL_RANK`."""
    device = torch.device(name)
    rank = os.environ.get("LOCAL_RANK")
    if rank is None or device.index is not None or device.type == "cpu":
        return device
    count = torch.get_device_module(device.type).device_count()
    return torch.device(device.type, int(rank) % max(count, 1))


def checked_device(name: str) -> torch.device:
    try:
        device = device_for_this_process(name)
        torch.ones(1, dtype=torch.float32, device=device).cpu()
    except (RuntimeError, AssertionError, ImportError) as error:
        cause = str(error).splitlines()[0][:200]
        raise ValueError(
            f"device={name!r} cannot be used ({cause}): try 'cpu'."
        ) from None
    return device
