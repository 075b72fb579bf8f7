"""OpenSpiel's PyTorch solvers, behind `iteration()`, `episodes` and `average_policy()`.

Their settings are those of OpenSpiel's examples, and each takes others as keywords.
Each play to a leaf counts as one episode. Each shortens its iterations where a
`budget` of episodes is too small for the usual ones.
"""

import contextlib
import copy
import functools
import math
from collections.abc import Sequence
from typing import Any
from unittest import mock

import numpy as np
import pyspiel
import torch
from open_spiel.python import policy, rl_environment
from open_spiel.python.pytorch import deep_cfr, dqn, escher, nfsp
from scipy import special

from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd.compare._tasks import generators_kept

_LEAST_ITERATIONS = 2  # That a budget must allow. The first only plays at random.


class _Snapshot(policy.Policy):
    """A peer's average networks, one for each player, kept to the legal actions."""

    def __init__(
        self, game: pyspiel.Game, networks: Sequence[Any], logits: bool
    ) -> None:
        super().__init__(game, list(range(game.num_players())))
        self._networks = copy.deepcopy(list(networks))
        self._logits = logits

    @torch.no_grad()
    def batch_probabilities(
        self, tensors: Array, legal: Array, players: Array
    ) -> Array:
        scores = np.zeros(legal.shape)
        for player in np.unique(players):
            inputs = torch.tensor(tensors[players == player], dtype=torch.float32)
            scores[players == player] = self._networks[player](inputs).numpy()
        logits = scores if self._logits else np.log(scores + 1e-300)
        return special.softmax(np.where(legal, logits, -np.inf), axis=1)

    def action_probabilities(
        self, state: Any, player_id: Any = None
    ) -> dict[int, float]:
        player = state.current_player()
        facts = (
            state.information_state_tensor(player),
            state.legal_actions_mask(),
            player,
        )
        tensors, legal, players = (np.array([fact]) for fact in facts)
        (probabilities,) = self.batch_probabilities(tensors, legal > 0, players)
        return {
            action: float(probabilities[action]) for action in state.legal_actions()
        }


class _OutOfEpisodesError(Exception):
    pass


class DeepCFR(deep_cfr.DeepCFRSolver):
    """`solve` for one iteration at a time, with the average network's fit put off."""

    _EXAMPLE = (
        ("policy_network_layers", (64,)),
        ("advantage_network_layers", (64,)),
        ("num_traversals", 375),
        ("learning_rate", 1e-3),
        ("batch_size_advantage", 256),
        ("batch_size_strategy", 256),
        ("memory_capacity", 100_000),
        ("policy_network_train_steps", 2500),
        ("advantage_network_train_steps", 375),
    )

    _batch_size_advantage: int | None
    _batch_size_strategy: int | None

    def __init__(
        self, game: pyspiel.Game, seed: int, budget: float = math.inf, **settings: Any
    ) -> None:
        super().__init__(
            game, num_iterations=1, seed=seed, **dict(self._EXAMPLE) | settings
        )
        self.episodes = 0
        self._budget = budget
        self._batch_sizes = self._batch_size_advantage, self._batch_size_strategy
        self._spent: list[int] = []  # By each player's traversals in this iteration.

    def _traverse_game_tree(self, state: pyspiel.State, player: int) -> float:
        """A traversal's size is not known ahead, so the budget may cut one short."""
        if state is self._root_node:
            share = self._budget / (_LEAST_ITERATIONS * self._num_players)
            if self._spent[player] < share:
                with contextlib.suppress(_OutOfEpisodesError):
                    super()._traverse_game_tree(state, player)
            return 0.0  # `solve` does not use the root's value.
        if self.episodes >= self._budget:
            raise _OutOfEpisodesError
        if state.is_terminal():
            self.episodes += 1
            self._spent[player] += 1
        return super()._traverse_game_tree(state, player)

    def _learn_advantage_network(self, player: int) -> float | None:
        memory = self._advantage_memories[player]
        if memory is None:  # The budget has left it no turn.
            return None
        # With fewer samples than a batch, it would not train at all.
        self._batch_size_advantage = min(self._batch_sizes[0] or 0, len(memory))
        return super()._learn_advantage_network(player)

    def _learn_strategy_network(self) -> None:
        """`solve` ends with this."""

    def iteration(self) -> None:
        self._spent = [0] * self._num_players
        self.solve()

    def average_policy(self) -> _Snapshot:
        samples = len(self._strategy_memories or ())
        self._batch_size_strategy = min(self._batch_sizes[1] or 0, samples)
        with generators_kept(), torch.random.fork_rng(devices=[]):
            self._reinitialize_policy_network()
            super()._learn_strategy_network()
        return _Snapshot(self._game, [self._policy_network] * self._num_players, False)


class Escher:
    """Holds OpenSpiel's ESCHER agent, and trains it one iteration at a time."""

    def __init__(
        self, game: pyspiel.Game, seed: int, budget: float = math.inf, **settings: Any
    ) -> None:
        config = escher.Config()
        vars(config).update(settings)
        self._fit_to_budget(config, budget / (_LEAST_ITERATIONS * game.num_players()))
        self._agent = escher.Agent(game, config)
        # Each of its networks has just set the global seeds to 42.
        deep_cfr.set_seed(seed)
        agent = self._agent
        for network in (agent.avg_policy_net, *agent.regret_nets, *agent.value_nets):
            network.reset()
        self._training = escher.TrainConfig(game)
        self._training.iterations = 1
        self._training.evaluation_interval = 2**62  # Never.
        self.episodes = 0

    @staticmethod
    def _fit_to_budget(config: escher.Config, most_traversals: float) -> None:
        share = most_traversals / (config.value_traversals + config.regret_traversals)
        if share >= 1:
            return
        config.value_traversals = max(int(share * config.value_traversals), 1)
        config.regret_traversals = max(int(share * config.regret_traversals), 1)
        # It draws batches without replacement, so none may exceed the first data.
        fewest = min(config.value_traversals, config.regret_traversals)
        for network in ("value", "regret", "avg_policy"):
            name = f"{network}_batch_size"
            setattr(config, name, min(getattr(config, name), fewest))

    def iteration(self) -> None:
        escher.train(self._training, self._agent)
        each = self._agent.cfg.value_traversals + self._agent.cfg.regret_traversals
        self.episodes += each * self._training.game.num_players()

    def average_policy(self) -> _Snapshot:
        with generators_kept(), torch.random.fork_rng(devices=[]):
            self._agent.avg_policy_net.reset()
            escher._train_avg_policy(self._agent)
        game = self._training.game
        return _Snapshot(game, [self._agent.avg_policy_net] * game.num_players(), True)


class NFSP:
    """Holds an NFSP agent for each player, and the environment that they play in."""

    _EPISODES = 100  # In an iteration.
    _EXAMPLE = (
        ("hidden_layers_sizes", (128,)),
        ("replay_buffer_capacity", 200_000),
        ("reservoir_buffer_capacity", 2_000_000),
        ("anticipatory_param", 0.1),
        ("update_target_network_every", 19_200),
        ("discount_factor", 1.0),
        ("epsilon_decay_duration", 20_000_000),
        ("epsilon_start", 0.06),
        ("epsilon_end", 0.001),
    )

    def __init__(
        self, game: pyspiel.Game, seed: int, budget: float = math.inf, **settings: Any
    ) -> None:
        self.episodes = 0
        self._iteration_episodes = int(min(self._EPISODES, budget))
        self._environment = rl_environment.Environment(game)
        self._environment.seed(seed)
        sizes = game.information_state_tensor_size(), game.num_distinct_actions()
        settings = dict(self._EXAMPLE) | settings
        players = game.num_players()
        self._agents = []
        for player in range(players):
            own_seed = 3 * (seed * players + player)  # NFSP uses the next two as well.
            # It passes no seed on to its DQN, which would then always take 42.
            seeded = functools.partial(dqn.DQN, seed=own_seed)
            with mock.patch.object(dqn, "DQN", seeded):
                self._agents.append(
                    nfsp.NFSP(player, *sizes, seed=own_seed, **settings)
                )

    def iteration(self) -> None:
        for _ in range(self._iteration_episodes):
            step = self._environment.reset()
            while not step.last():
                action = self._agents[step.current_player()].step(step).action
                step = self._environment.step([action])
            for agent in self._agents:
                agent.step(step)
        self.episodes += self._iteration_episodes

    def average_policy(self) -> _Snapshot:
        networks = [agent._avg_network for agent in self._agents]
        return _Snapshot(self._environment.game, networks, True)
