"""A user's own modules, and a user's own settings of PyTorch."""

import contextlib
import copy
import random

import pyspiel
import pytest
import torch
from games import table_of, weights
from torch import nn

import open_spiel_localomd as osl
from open_spiel_localomd import DeepLocalOMDSolver
from open_spiel_localomd._neural import layers, torch_state

SMALL = {"seed": 0, "width": 8, "batch_size": 8}
UNITS = 6


class Attention(nn.Module):
    """Its causal mask holds -inf."""

    def __init__(self, batch_first=True):
        super().__init__()
        self.embedding = nn.Linear(1, 4)
        self.layer = nn.TransformerEncoderLayer(4, 2, 8, batch_first=batch_first)
        mask = nn.Transformer.generate_square_subsequent_mask(UNITS)
        self.register_buffer("mask", mask if batch_first else None)

    def forward(self, inputs):
        return self.layer(self.embedding(inputs[..., None]), self.mask)[..., 0]


class Recurrent(nn.Module):
    def __init__(self, batch_first=True):
        super().__init__()
        self.layer = nn.GRU(1, 3, batch_first=batch_first)

    def forward(self, inputs):
        return self.layer(inputs[..., None])[0][..., 0]


class Odd(nn.Module):
    """Names that our own files use, and tensors of every shape, type and size."""

    def __init__(self):
        super().__init__()
        self.hidden_units = nn.Parameter(torch.zeros(UNITS))
        self.left = nn.Parameter(3 * torch.ones(1, UNITS))
        self.squares = nn.Parameter(-torch.ones(()))
        self.unused = nn.Parameter(torch.ones(2, 2, 2))
        self.empty = nn.Parameter(torch.ones(0, 2))
        self.order = nn.Parameter(torch.randperm(UNITS), requires_grad=False)
        self.precise = nn.Parameter(torch.ones(UNITS, dtype=torch.float64))
        self.register_buffer("is_on", torch.rand(UNITS) < 0.8)
        self.register_buffer("rough", torch.rand(UNITS).bfloat16())
        self.register_buffer("extremes", torch.tensor([1e30, torch.nan]))

    def forward(self, inputs):
        inputs = self.squares * self.left * inputs[:, self.order] + self.hidden_units
        return (self.precise * inputs).float() * self.is_on + self.rough


def tied():
    layer = nn.Linear(UNITS, UNITS)
    return nn.Sequential(layer, nn.Tanh(), layer)


LAYERS = [
    Attention,
    Recurrent,
    Odd,
    tied,
    nn.PReLU,
    nn.Dropout,
    lambda: nn.LayerNorm(UNITS),
    lambda: nn.BatchNorm1d(UNITS),
    lambda: nn.LazyLinear(UNITS),
    lambda: nn.Linear(UNITS, UNITS).requires_grad_(False),
    lambda: nn.utils.parametrizations.weight_norm(nn.Linear(UNITS, UNITS)),
    lambda: nn.utils.parametrizations.spectral_norm(nn.Linear(UNITS, UNITS)),
    lambda: nn.utils.parametrizations.orthogonal(nn.Linear(UNITS, UNITS)),
    lambda: nn.utils.spectral_norm(nn.Linear(UNITS, UNITS)),
]


def around(*makers):
    def network(shape, outputs):
        middle = [make() for make in makers]
        return nn.Sequential(
            nn.Linear(*shape, UNITS), *middle, nn.Linear(UNITS, outputs)
        )

    return network


@pytest.mark.parametrize("first", range(len(LAYERS)))
def test_whatever_is_saved_opens_and_goes_on_exactly(first, kuhn, tmp_path):
    network = around(LAYERS[first], random.Random(first).choice(LAYERS))
    solver = DeepLocalOMDSolver(kuhn, network=network, **SMALL)
    solver.run(6)
    solver.save(tmp_path / "run")
    solver.average_policy().save(tmp_path / "policy")
    policy = osl.load_policy(tmp_path / "policy", network=network)
    assert table_of(policy) == table_of(solver.average_policy())
    resumed = osl.load(tmp_path / "run", network=network)
    for each in solver, resumed:
        each.run(2)
    assert weights(resumed) == weights(solver)


class Centred(nn.Module):
    """It mixes its rows only once its weight has been trained."""

    def __init__(self):
        super().__init__()
        self.share = nn.Parameter(torch.zeros(()))

    def forward(self, inputs):
        return inputs - self.share * inputs.mean(dim=0)


class Forgotten(nn.Module):
    def __init__(self):
        super().__init__()
        self.projection = torch.randn(UNITS, UNITS)  # It is in no state_dict.

    def forward(self, inputs):
        return inputs @ self.projection


class WithExtraState(nn.Identity):
    def get_extra_state(self):
        return {"note": "text"}

    def set_extra_state(self, state):
        pass


@pytest.mark.parametrize(
    ("layer", "words"),
    [
        (lambda: nn.BatchNorm1d(UNITS, track_running_stats=False), "mixes its rows"),
        (lambda: Attention(batch_first=False), "mixes its rows"),
        (lambda: Recurrent(batch_first=False), "mixes its rows"),
        (Centred, "mixes its rows"),
        (Forgotten, "could not be saved.*register_buffer"),
        (WithExtraState, "could not be saved.*not a dense tensor"),
    ],
)
def test_a_network_that_would_leak_or_be_lost_is_refused_at_once(layer, words, kuhn):
    with pytest.raises(ValueError, match=words):
        DeepLocalOMDSolver(kuhn, network=around(layer), **SMALL)


@contextlib.contextmanager
def default_float64():
    torch.set_default_dtype(torch.float64)
    try:
        yield
        assert torch.get_default_dtype() == torch.float64
    finally:
        torch.set_default_dtype(torch.float32)


@pytest.mark.parametrize("network", [None, around(nn.Tanh)])
@pytest.mark.parametrize(
    "mode",
    [
        default_float64,
        torch.inference_mode,
        lambda: torch.autocast("cpu"),
        lambda: torch.device("meta"),
    ],
)
def test_pytorchs_global_modes_change_nothing(mode, network, kuhn, tmp_path):
    def work():
        solver = DeepLocalOMDSolver(kuhn, network=network, **SMALL)
        solver.run(3)
        solver.save(tmp_path / "run")
        solver = osl.load(tmp_path / "run", network=network)
        solver.average_policy().save(tmp_path / "policy")
        policy = copy.copy(osl.load_policy(tmp_path / "policy", network=network))
        bound = osl.exploit(kuhn, policy, 200, method="network")
        match = osl.head_to_head(kuhn, policy, episodes=50)
        return solver, (table_of(policy), bound, match.overall)

    usual, expected = work()
    with mode():
        solver, found = work()
    assert found == expected
    for each in usual, solver:  # What was made in the mode trains on outside it.
        each.run(2)
    assert weights(solver) == weights(usual)


def test_a_step_that_fails_half_way_changes_nothing(kuhn, monkeypatch):
    solver = DeepLocalOMDSolver(kuhn, **SMALL)
    solver.run(4)  # The next round turns the optimizer's bases.
    before = weights(solver)

    def missing(*_):
        raise NotImplementedError("This device has no QR.")

    monkeypatch.setattr(torch.linalg, "qr", missing)
    with pytest.raises(NotImplementedError):
        solver.iteration()
    assert (solver.iterations, weights(solver)) == (4, before)


def test_no_float64_enters_a_network_or_its_loss(monkeypatch):
    """Some devices have none. One process's statistics never leave the CPU."""
    types = set()

    class Watch(torch.overrides.TorchFunctionMode):
        def __torch_function__(self, function, _, given=(), named=None):
            result = function(*given, **(named or {}))
            types.add(getattr(result, "dtype", None))
            return result

    monkeypatch.setattr(layers, "takes_sparse_path", lambda _: False)
    solver = DeepLocalOMDSolver(pyspiel.load_game("leduc_poker"), **SMALL)
    solver.run(9)  # The payoffs' scale is then final.
    with Watch():
        solver.run(2)
    assert torch.float32 in types
    assert torch.float64 not in types


@pytest.mark.parametrize(
    ("name", "expected"), [("cuda", "cuda:3"), ("cuda:1", "cuda:1"), ("cpu", "cpu")]
)
def test_local_rank_chooses_the_device(name, expected, monkeypatch):
    monkeypatch.setenv("LOCAL_RANK", "3")
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 4)
    assert str(torch_state.device_for_this_process(name)) == expected


def test_the_precision_of_products_is_left_as_the_user_has_set_it(kuhn):
    def precisions():
        backends = torch.backends.cuda, torch.backends.mkldnn
        matmuls = (getattr(each, "matmul", None) for each in backends)
        return [getattr(each, "fp32_precision", None) for each in matmuls]

    torch.backends.cuda.matmul.allow_tf32 = True
    try:
        before = precisions()
        DeepLocalOMDSolver(kuhn, **SMALL).run(1)
        assert precisions() == before
    finally:
        torch.backends.cuda.matmul.allow_tf32 = False
