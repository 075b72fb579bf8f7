"""LocalOMD with a network in the table's place."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import pyspiel

from open_spiel_localomd import _neural
from open_spiel_localomd._game.drivers.lockstep import Lockstep
from open_spiel_localomd._game.flat.tree import MAX_NODES
from open_spiel_localomd._game.inspection import kinds, requirements
from open_spiel_localomd._neural import (
    cluster,
    recipe,
    sizing,
    stored_weights,
)
from open_spiel_localomd._neural.policy import NetworkPolicy
from open_spiel_localomd._runtime import checks, memory
from open_spiel_localomd._solvers import keywords
from open_spiel_localomd._solvers.base import Solver
from open_spiel_localomd._solvers.keywords import Keyword
from open_spiel_localomd._solvers.registry import SOLVERS, Entry
from open_spiel_localomd._storage import checkpoint
from open_spiel_localomd._storage.checkpoint import Checkpoint, Contents
from open_spiel_localomd._storage.files import FilePath


def _factory(name: str, value: Any) -> Any:
    if not callable(value) or (
        hasattr(value, "state_dict") and not isinstance(value, type)
    ):
        raise TypeError(
            f"{name} must be a function from the tensor's shape and the number of "
            f"outputs to a torch.nn.Module, not {type(value).__name__}."
        )
    return value


_KEYWORDS = {
    **keywords.COMMON,
    "threads": keywords.THREADS,
    "network": Keyword(None, "Your own network.", check=_factory, optional=True),
    "device": Keyword(
        str,
        "Where PyTorch runs the networks.",
        (),
        lambda _, v: str(v),
        adjustable=True,
    ),
    "learning_rate": Keyword(
        float,
        "The learning rate. Each solver has a default.",
        check=functools.partial(checks.positive, below=1),
        optional=True,
    ),
    "batch_size": keywords.count(
        "The episodes in a network's round.", 2**20, optional=True
    ),
    "width": keywords.count("The units in a network's layer.", sizing.MOST_WIDTH),
}


class DeepLocalOMDSolver(Solver):
    """LocalOMD for games that no table covers. It needs the `deep` extra, PyTorch.

    A round plays one batch of episodes under a fixed sampler, and takes a local mirror
    step at each of their decisions, which a network generalises to the sets that it
    has never seen. No theorem covers it.

    >>> solver = DeepLocalOMDSolver(pyspiel.load_game("kuhn_poker"), seed=0)
    >>> for _ in range(150):
    ...     solver.iteration()
    >>> solver.episodes, solver.nash_conv() < 0.3
    (38400, True)

    Args:
        game: A turn-based game with information-state or observation tensors.
        seed: If None, it is drawn from NumPy's global generator.
        threads: How many cores train. It changes the speed, and at most rounding.
        network: A function `(shape, outputs)` that makes a `torch.nn.Module` from
            tensors [n, *shape] to [n, outputs]. It takes the place of the layers that
            read the game's tensor.
        device: Where the networks run. Only the CPU is tested.
        learning_rate: The policy's rate at the start. It falls without a horizon.
        batch_size: The episodes in a round. By default 256, or fewer where they are
            long or their tensors are large.
        width: The units in each layer.
        driver: Who calls the game: "native", "python", or "auto" for the native one
            where it can run. It changes the speed and never the result.
        max_nodes: The most histories that `nash_conv` or an export may walk.
        memory_limit: The bytes that the networks and a batch may take.
    """

    _KEYWORDS = _KEYWORDS
    _USUAL_ROUNDS = 8000
    _RECIPE = recipe.Recipe()

    def __init__(
        self,
        game: pyspiel.Game,
        seed: int | None = None,
        threads: int = 1,
        *,
        network: Callable[[tuple[int, ...], int], Any] | None = None,
        device: Any = "cpu",
        learning_rate: float | None = None,
        batch_size: int | None = None,
        width: int = recipe.WIDTH,
        driver: str = "auto",
        max_nodes: int = MAX_NODES,
        memory_limit: int | None = None,
    ) -> None:
        _neural.require_torch("DeepLocalOMDSolver")
        super().__init__(
            game, seed=seed, threads=threads, network=network, device=device,
            learning_rate=learning_rate, batch_size=batch_size, width=width,
            driver=driver, max_nodes=max_nodes, memory_limit=memory_limit,
        )  # fmt: skip
        settings, self._form = self._settings, sizing.required_form(game)
        self._check_size(1)
        memory.check_available(sizing.weight_bytes(self._form, settings["width"]))
        if batch_size is None:
            settings["batch_size"] = sizing.batch_size(
                game, self._form, settings["width"]
            )
        settings["learning_rate"] = settings["learning_rate"] or recipe.LEARNING_RATE
        self._team = cluster.current()
        self._start(self._RECIPE._replace(recall=sizing.hidden_moves(game, self._form)))
        requirements.warn_of_limits(game)
        if self._form.kind == "observation":
            checks.warn(
                f"{kinds.name_of(game)} has no information-state tensor, so the "
                "network sees the observation tensor. If that forgets what a player "
                "has seen, the policy may stay far from an equilibrium."
            )

    def _start(self, constants: recipe.Recipe) -> None:
        from open_spiel_localomd._neural import learner, networks

        settings = self._settings
        device = networks.checked_device(settings["device"])
        sharing: sizing.Sharing = "opposed" if kinds.is_duel(self._game) else "apart"
        with networks.seeded(settings["seed"]):
            actor = networks.Actor(self._form, settings["width"], settings["network"])
            self._learner = learner.Learner(
                actor.to(device), sharing, settings["learning_rate"], constants
            )

    @functools.cached_property
    def _self_play(self) -> Any:
        """Made on first use, so that the constructor never waits for a compiler."""
        from open_spiel_localomd._neural.self_play import SelfPlay

        games = Lockstep(self._drivers.open(threads=1), self._form)
        if self._team.size > 1:
            self._follow_first()
        seed, count = self._settings["seed"], self._settings["batch_size"]
        return SelfPlay(games, self._learner, self._team, seed, count)

    def _check_size(self, decisions: int) -> None:
        sizing.check_room(
            self._form, self._settings["width"], decisions, self.memory_limit
        )

    def _advance(self, rounds: int) -> None:
        self._check_size(self._settings["batch_size"])
        self._self_play.run(rounds, self._settings["threads"], self._check_size)

    def _follow_first(self) -> None:
        """Takes over the first process's run, since each may have drawn a seed."""
        learner, state = self._learner, self._learner.state()
        own = self._settings["seed"], learner.rounds, learner.episodes, state
        self._settings["seed"], learner.rounds, learner.episodes, first = (
            self._team.first(own)
        )
        for name, tensor in state.items():
            tensor.copy_(first[name])

    def save(self, path: FilePath) -> None:
        """Writes a checkpoint for `load`. Under `torchrun`, one process does."""
        self._team.write(functools.partial(super().save, path))

    def _policy(self, actor: Any) -> NetworkPolicy:
        return NetworkPolicy(
            self._game, actor, self._allowance(), self._lock, self._learner
        )

    def average_policy(self) -> NetworkPolicy:
        """A live view of the network with averaged weights, which is the one to use."""
        return self._policy(self._learner.average)

    def current_policy(self) -> NetworkPolicy:
        return self._policy(self._learner.actor)

    @property
    def iterations(self) -> int:
        return self._learner.rounds

    @property
    def episodes(self) -> int:
        return self._learner.episodes

    def _contents(self) -> Contents:
        header = {
            "version": checkpoint.NETWORK_VERSION,
            "progress": {"rounds": self.iterations, "episodes": self.episodes},
            "tensor": stored_weights.described(self._form),
            "recipe": self._learner.recipe._asdict(),
        }
        return Contents(header, stored_weights.members(self._learner.state()))

    @classmethod
    def _resumed(cls, stored: Checkpoint, given: Mapping[str, Any]) -> Solver:
        _neural.require_torch(f"The network in {stored.path}")
        from open_spiel_localomd._neural.networks import checked_device

        settings = keywords.merged(stored, given, cls)
        checked_device(str(settings.get("device")))  # Its lack is no fault of the file.
        form = sizing.required_form(stored.game)
        stored_weights.check_form(stored, form, settings.get("width"), "actor/")
        constants = recipe.Recipe.from_json(
            stored.header.get("recipe"), stored.header["version"]
        )
        stored.require(constants and settings.get("batch_size"), "bad settings")
        solver = keywords.rebuilt(cls, stored, settings, given)
        if constants != solver._learner.recipe:
            solver._start(constants)
        own_network = settings.get("network") is not None
        stored_weights.fill(stored, solver._learner.state(), own_network)
        solver._learner.rounds = stored.count("rounds")
        solver._learner.episodes = stored.count("episodes")
        return solver


SOLVERS["deep_localomd"] = Entry(
    DeepLocalOMDSolver, DeepLocalOMDSolver, recipe.LEARNING_RATE
)
