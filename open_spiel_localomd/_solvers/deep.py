"""LocalOMD with a network in the table's place."""

import copy
import functools
import io
from collections.abc import Mapping
from typing import Any

import pyspiel

from open_spiel_localomd import _neural
from open_spiel_localomd._game import kinds
from open_spiel_localomd._game.inspection import requirements, survey, tensors, traits
from open_spiel_localomd._neural import (
    feature_record,
    sizing,
    stored_run,
    stored_weights,
)
from open_spiel_localomd._neural.config import (
    HEAD_START,
    LEARNING_RATE,
    MOST_RECALL,
    RESPONSE_RATE,
    WIDTH,
    Config,
)
from open_spiel_localomd._neural.feature_record import Features
from open_spiel_localomd._neural.policy import NetworkPolicy
from open_spiel_localomd._neural.pool import PoolState
from open_spiel_localomd._play import recurrence, seating
from open_spiel_localomd._play.distributions import Finish
from open_spiel_localomd._policies import reading
from open_spiel_localomd._runtime import checks, memory, process_group
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._solvers import (
    deep_keywords,
    registry,
    stored_keywords,
    stored_policies,
)
from open_spiel_localomd._solvers.base import Solver
from open_spiel_localomd._solvers.registry import SOLVERS, Entry
from open_spiel_localomd._storage.checkpoint import Checkpoint, Contents


class DeepLocalOMDSolver(Solver):
    """LocalOMD for games that no table covers. It needs the `deep` extra, PyTorch.

    A round plays one batch of decisions under a fixed behaviour policy, and takes a
    local mirror step at each, which a network generalises to the information sets that
    it has never seen. No theorem covers it.

    >>> solver = DeepLocalOMDSolver(pyspiel.load_game("kuhn_poker"), seed=0)
    >>> for _ in range(150):
    ...     solver.iteration()
    >>> solver.episodes, solver.nash_conv() < 0.3
    (38400, True)

    The game must be turn-based, and have information-state or observation tensors.
    """

    _KEYWORDS = deep_keywords.KEYWORDS
    _POSITIONAL = ("seed", "threads")
    _VERSION = 10
    _USUAL_ROUNDS = 8000
    _CONFIG = Config()

    def _build(self, game: pyspiel.Game, given: Mapping[str, Any]) -> None:
        """Chooses the tensor and the features by the game's survey, and builds."""
        self._configure(game, **given)
        opponent = self._settings["opponent"]
        told = self._features_of_new_run()
        config = deep_keywords.config_for(self._settings, self._CONFIG)
        if opponent is None:
            config = config._replace(
                recall=sizing.hidden_moves(game, self._form),
                head_start=0 if given.get("initial_policy") is None else HEAD_START,
            )
        finish = deep_keywords.finish_for(self._settings, config.cutoff)
        self._start(config, traits.of(game).is_two_player_constant_sum, told, finish)
        self._warn(was_tensor_given=bool(given.get("tensor")))

    def _warn(self, was_tensor_given: bool) -> None:
        game = self._game
        if self._settings["opponent"] is None:
            requirements.warn_of_limits(game)
        elif traits.of(game).has_own_randomness:
            requirements.warn_of_own_randomness(game)
        if not self._form.is_recurrent:
            survey.warn_of_tensor(game, self._form.kind, was_tensor_given)

    def _configure(self, game: pyspiel.Game, **given: Any) -> None:
        """Checks the keywords and chooses the tensor. It builds nothing."""
        _neural.require_torch("DeepLocalOMDSolver")
        from open_spiel_localomd._neural import torch_state

        super()._build(game, given)
        settings = self._settings
        self._group = process_group.current()
        self._device = torch_state.checked_device(settings["device"])
        self._shortfalls: list[str] = []  # The opponent's: see `renormalising`.
        for name in stored_policies.KEYWORDS:
            deep_keywords.fit_to_game(name, settings[name], game)
        if feature_record.MEMORY in (settings["features"] or ()):
            settings["recurrent"] = settings["recurrent"] is not False
        if settings["initial_policy"] is not None:
            deep_keywords.follow_initial_policy(settings)
        settings["width"] = settings["width"] or WIDTH
        settings["recurrent"] = bool(settings["recurrent"])
        self._choose_tensor(tensors.required_form(game, settings["tensor"]))
        if settings["tensor"] is None:  # Only a game that fits the memory is surveyed.
            self._choose_tensor(tensors.required_form(game, survey.best_kind(game)))
        settings["tensor"] = self._form.kind
        if settings["learning_rate"] is None:
            responds = settings["opponent"] is not None
            settings["learning_rate"] = RESPONSE_RATE if responds else LEARNING_RATE

    def _in_python(self) -> str | None:
        opponent = self._settings["opponent"]
        if opponent is None or isinstance(opponent, str):
            return None
        if reading.is_bot(opponent) or seating.needs_states(self._game, opponent):
            return "opponent"
        return None

    def _choose_tensor(self, form: tensors.TensorForm) -> None:
        if self._settings["recurrent"]:
            form = recurrence.with_memory(form)
        self._form = form
        is_dense = self._settings["network"] is not None or self._device.type != "cpu"
        self._footprint = sizing.Footprint(form, self._settings["width"], is_dense)
        self._check_size(decisions=1, entries=0)
        memory.check_available(self._footprint.weight_bytes)

    def _check_size(self, decisions: int, entries: int) -> None:
        self._footprint.check(decisions, entries, self.memory_limit)

    def _check_users_network(self, actor: Any) -> None:
        from open_spiel_localomd._neural import user_network

        examples = survey.of(self._game).samples[self._form.kind].examples
        try:
            user_network.check(actor, examples)
        except ValueError as error:
            checks.refuse(str(error))

    def _features_of_new_run(self) -> Features:
        settings = self._settings
        if settings["initial_policy"] is not None:
            return settings["initial_policy"].features
        wanted = settings["features"]
        if wanted is None:  # A user's module may know where each input lies.
            wanted = "auto" if settings["network"] is None else {}
        is_self_play = settings["opponent"] is None
        return feature_record.chosen(wanted, self._game, self._form, is_self_play)

    def _size_batches(self, told: Features) -> None:
        settings = self._settings
        has_features = bool(told.keys() - {feature_record.MEMORY})
        self._footprint = self._footprint._replace(has_features=has_features)
        if settings["batch_size"] is None:
            responds = settings["opponent"] is not None
            aim = sizing.RESPONSE if responds else sizing.SELF_PLAY
            settings["batch_size"] = sizing.batch_size(self._game, self._footprint, aim)

    def _start(
        self, config: Config, opposed: bool, told: Features, finish: Finish
    ) -> None:
        """Builds a learner that has learned nothing."""
        from open_spiel_localomd._neural import learner, networks, torch_state

        settings = self._settings
        self._finish = finish
        self._size_batches(told)
        settings |= {name: getattr(config, name) for name in deep_keywords.CONSTANTS}
        settings |= {"sharpness": finish.sharpness, "features": copy.deepcopy(told)}
        payoffs: learner.Payoffs = "opposed" if opposed else "each player's"
        if settings["opponent"] is not None:
            payoffs = "own"
        with torch_state.usual_modes(), torch_state.seeded(settings["seed"]):
            actor = networks.Actor(
                self._form, settings["width"], settings["network"], told
            )
            if actor.factory is not None:
                self._check_users_network(actor)
            self._learner = learner.Learner(
                actor.to(self._device),
                payoffs=payoffs,
                learning_rate=settings["learning_rate"],
                config=config,
            )
            if settings["initial_policy"] is not None:
                self._learner.start_from(settings["initial_policy"]._actor)

    @functools.cached_property
    def _rounds(self) -> Any:
        """Made on first use, so that the constructor never waits for a compiler."""
        from open_spiel_localomd._neural.rounds import Rounds

        driver = self._drivers.open(threads=1)
        if self._group.size > 1:
            self._follow_first_process()
        opponent = self._settings["opponent"]
        bots = opponent if reading.is_bot(opponent) else None
        responder = None
        if opponent is not None and bots is None:
            policy = None if isinstance(opponent, str) else opponent  # Uniform play.
            responder = seating.responder(self._game, policy, self._drivers)
        return Rounds(
            driver=driver,
            learner=self._learner,
            group=self._group,
            seed=self._settings["seed"],
            batch_size=self._settings["batch_size"],
            opponent=responder,
            opponents_forms=seating.recurrent_forms([opponent]),
            bots=bots,
        )

    def _advance(self, rounds: int) -> None:
        from open_spiel_localomd._neural import torch_state

        self._check_size(decisions=self._settings["batch_size"], entries=0)
        with (
            torch_state.usual_modes(self._device),
            reading.renormalising(self._shortfalls),
        ):
            self._rounds.run(rounds, self._settings["threads"], self._check_size)

    def _shared_facts(self) -> dict[str, Any]:
        """What all the processes of a job must agree on."""
        shaping = "tensor", "recurrent", "features", "width"
        names = *shaping, "batch_size", "learning_rate", *deep_keywords.CONSTANTS
        learner = self._learner
        arrays = stored_weights.arrays_of(learner.actor)
        return {
            "game": self._description["digest"],
            **{name: self._settings[name] for name in names},
            "network": {name: array.shape for name, array in arrays.items()},
            "opponent": self._settings["opponent"] is not None,
            "checkpoint's constants": (learner.config, learner.payoffs, self._finish),
        }

    def _follow_first_process(self) -> None:
        """Takes over its seed and all that it has learned, if the settings agree."""
        group = self._group
        own = self._shared_facts()
        first = group.broadcast(own)
        for name in own:
            if group.any(own[name] != first[name]):
                raise ValueError(
                    f"The processes of this job differ in their {name}, so they "
                    "cannot train one policy: give them all the same game and "
                    "keywords, and the same checkpoint if any has one."
                )
        file = io.BytesIO()
        if group.rank == 0:
            self._write(file)
        data = group.broadcast(file.getvalue())
        if group.rank > 0:
            stored = Checkpoint(io.BytesIO(data), "the first run", registry.versions())
            self._settings["seed"] = stored.header["settings"]["seed"]
            self._fill(stored, stored_weights.read_arrays(stored))

    def _policy(self, actor: Any) -> NetworkPolicy:
        return NetworkPolicy(
            self._game,
            actor,
            self._finish,
            self._allowance(),
            self._lock,
            self._learner,
        )

    def average_policy(self) -> NetworkPolicy:
        """A live view of the network with averaged weights, which is the one to use."""
        return self._as_live_average(self._policy(self._learner.average))

    def current_policy(self) -> NetworkPolicy:
        return self._policy(self._learner.actor)

    @property
    def iterations(self) -> int:
        return self._learner.rounds

    @property
    def episodes(self) -> int:
        return self._learner.episodes

    @property
    def metrics(self) -> dict[str, float]:
        """The last batch's `critic_loss`, `entropy` and `regret`, or {} without one."""
        with self._lock:
            metrics = self._learner.metrics
        return {} if metrics is None else metrics._asdict()

    def _contents(self) -> Contents:
        learner = self._learner
        header = {
            "progress": {
                "rounds": learner.rounds,
                "episodes": learner.episodes,
                "optimizer_steps": learner.optimizer.steps,
                "head_start": learner.config.head_start,
                "recall": learner.config.recall,
            },
            "tensor": stored_weights.described(self._form),
            "features": learner.actor.told,
            "finish": self._finish,
            "general_sum": learner.payoffs != "opposed",
        }
        arrays = stored_run.arrays_of(learner)
        if self._group.size > 1:  # Each has its own pool, and all write the same file.
            arrays |= stored_run.pool_arrays(PoolState.empty(learner.config.counters))
        policies = stored_policies.arrays_of(self._settings, self._game)
        members = stored_weights.members(arrays | policies)
        return Contents(header=header, members=members, stored={"features", *policies})

    def _fill(self, stored: Checkpoint, arrays: dict[str, Array]) -> None:
        from open_spiel_localomd._neural import torch_state

        learner = self._learner
        for name in stored_policies.KEYWORDS:
            arrays.pop(name, None)
        learner.optimizer.steps = stored.count("optimizer_steps")
        with torch_state.usual_modes():
            stored_run.fill(stored, arrays, learner, self._game)
        learner.rounds = stored.count("rounds")
        learner.episodes = stored.count("episodes")

    @classmethod
    def _configured(cls, game: pyspiel.Game, **given: Any) -> "DeepLocalOMDSolver":
        """A solver that still lacks its learner."""
        solver = object.__new__(cls)
        solver._configure(game, **given)
        return solver

    @classmethod
    def _resumed(cls, stored: Checkpoint, given: Mapping[str, Any]) -> Solver:
        _neural.require_torch(f"The network in {stored.path}")
        from open_spiel_localomd._neural.torch_state import checked_device

        header = stored.header
        arrays = stored_weights.read_arrays(stored)
        form, _, told, finish = stored_weights.read_actor(stored, arrays, stored.game)
        header["settings"] |= {
            "tensor": form.kind,
            "recurrent": form.is_recurrent,
            "features": told,
            "sharpness": finish.sharpness,
        }
        wanted = feature_record.checked("features", given.get("features", "auto"))
        if wanted == "auto" or feature_record.agree(wanted, told):
            given = {name: each for name, each in given.items() if name != "features"}
        counts = {name: stored.count(name) for name in ("head_start", "recall")}
        is_whole = header["settings"].get("batch_size")
        stored.require(is_whole and counts["recall"] <= MOST_RECALL, "bad settings")
        stored_keywords.check_code_is_given(stored, given)
        given = stored_policies.restore(stored, given)
        settings = stored_keywords.merged(stored, given, cls)
        checked_device(str(settings.get("device")))  # Its lack is no fault of the file.

        solver = stored_keywords.rebuilt(cls._configured, stored, settings, given)
        declared = kinds.declares_two_player_constant_sum(stored.game)
        config = deep_keywords.config_for(solver._settings, cls._CONFIG)
        is_opposed = declared and not header.get("general_sum")
        solver._start(config._replace(**counts), is_opposed, told, finish)
        solver._fill(stored, arrays)
        return solver


SOLVERS["deep_localomd"] = Entry(DeepLocalOMDSolver, LEARNING_RATE)
