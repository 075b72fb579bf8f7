"""Slow, literal versions of the algorithms, on pyspiel states and dicts.

They share nothing with the package but its stream of random numbers, one for each
step of an episode, so that both play the same episodes.
"""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from games import decisions, key_of
from scipy.special import logsumexp

MASK = 2**64 - 1

PSI = {
    "entropy": (lambda p: p * np.log(p), lambda p: np.log(p) + 1),
    "tsallis": (lambda p: -2 * np.sqrt(p), lambda p: -1 / np.sqrt(p)),
    "euclidean": (lambda p: p * p / 2, lambda p: p),
}


def bregman(regularizer, p, q):
    psi, slope = PSI[regularizer]
    return float(np.sum(psi(p) - psi(q) - slope(q) * (p - q)))


def splitmix(seed):
    state = int(np.random.SeedSequence(seed).generate_state(1, np.uint64)[0])
    while True:
        z = state = (state + 0x9E3779B97F4A7C15) & MASK
        z = ((z ^ (z >> 30)) * 0xBF58476D1CE4E5B9) & MASK
        z = ((z ^ (z >> 27)) * 0x94D049BB133111EB) & MASK
        yield ((z ^ (z >> 31)) >> 11) / 2**53


class Oracle:
    """The sets of a game with perfect recall, a policy on them, and a sampler."""

    def __init__(self, game, seed=0):
        self.game, self.draws = game, splitmix(seed)
        self.past, self.actions = {}, {}
        for state, past in decisions(game):
            self.past[key_of(state)] = past
            self.actions[key_of(state)] = state.legal_actions()
        self.policy = self.uniform()

    def uniform(self):
        return {x: np.full(len(a), 1 / len(a)) for x, a in self.actions.items()}

    def depth(self, x):
        return len(self.past[x]) + 1

    def below(self, x, depth=None):
        """For each action of x, the actions in later sets: all, or those at a depth."""
        later = [y for y in self.past if depth in (None, self.depth(y))]
        return np.array(
            [
                sum(len(self.actions[y]) for y in later if (x, a) in self.past[y])
                for a in self.actions[x]
            ]
        )

    def balanced(self):
        sizes = {x: 1 + self.below(x) for x in self.past}
        return {x: size / size.sum() for x, size in sizes.items()}

    def layer_policy(self, h):
        sizes = {x: np.maximum(self.below(x, h), 1) for x in self.past}
        return {x: size / size.sum() for x, size in sizes.items()}

    def reach(self, policy, x):
        return math.prod(policy[y][self.actions[y].index(a)] for y, a in self.past[x])

    def episode(self, behaviour):
        """Each player's [(set, position of its action)], and its loss in [0, 1]."""
        state, moves = self.game.new_initial_state(), defaultdict(list)
        while not state.is_terminal():
            if state.is_chance_node():
                actions, odds = zip(*state.chance_outcomes(), strict=True)
            else:
                actions, odds = state.legal_actions(), behaviour(key_of(state))
            a = int(np.sum(np.cumsum(odds)[:-1] <= next(self.draws)))
            if not state.is_chance_node():
                moves[state.current_player()].append((key_of(state), a))
            state.apply_action(actions[a])
        high, low = self.game.max_utility(), self.game.min_utility()
        return moves, [(high - value) / (high - low) for value in state.returns()]

    def sampled_episode(self, player, sampler):
        moves, losses = self.episode(
            lambda x: sampler[x] if x[0] == player else self.policy[x]
        )
        return moves[player], losses[player]

    def table(self):
        return {
            x: dict(zip(self.actions[x], p, strict=True))
            for x, p in self.policy.items()
        }


def local_omd(oracle, rounds, rate, start, sampler, alternating):
    """Algorithms 1 and 2. `rate(x, visits, squared losses)` is η(x)."""
    oracle.policy = dict(start)
    visits, squares = defaultdict(int), defaultdict(float)

    def update(moves, q):
        for x, a in reversed(moves):
            loss = np.eye(len(sampler[x]))[a] * q / sampler[x][a]
            old = rate(x, visits[x], squares[x])
            visits[x] += 1
            squares[x] += loss[a] ** 2
            new = rate(x, visits[x], squares[x])
            rho = new / old
            z = (
                rho * np.log(oracle.policy[x])
                + (1 - rho) * np.log(start[x])
                - new * loss
            )
            oracle.policy[x], q = np.exp(z - logsumexp(z)), -logsumexp(z) / new

    for _ in range(rounds):
        episodes = (oracle.sampled_episode(p, sampler) for p in range(2))
        for episode in episodes if alternating else list(episodes):
            update(*episode)


def implicit_exploration(oracle, rounds, rate):
    for _ in range(rounds):
        moves, losses = oracle.episode(oracle.policy.get)
        for player, own in moves.items():
            before, q = dict(oracle.policy), 0.0
            for x, a in reversed(own):
                loss = losses[player] if x == own[-1][0] else 0.0
                reach = oracle.reach(before, x) * before[x][a]
                z = np.log(before[x])
                z[a] -= rate(x) * (loss / (reach + 0.05 * rate(x)) + q)
                oracle.policy[x], q = np.exp(z - logsumexp(z)), -logsumexp(z) / rate(x)


def ixomd(oracle, rounds, eta):
    implicit_exploration(oracle, rounds, lambda x: eta)


def balanced_omd(oracle, rounds, eta):
    layers = {h: oracle.layer_policy(h) for h in set(map(oracle.depth, oracle.past))}

    def rate(x):
        layer = layers[oracle.depth(x)]
        return eta * oracle.reach(layer, x) * layer[x][0]

    implicit_exploration(oracle, rounds, rate)


def balanced_ftrl(oracle, rounds, eta):
    sizes = {x: 1 + oracle.below(x) for x in oracle.past}

    def transition(x):
        if not oracle.past[x]:
            return 1.0
        y, a = oracle.past[x][-1]
        return transition(y) * sizes[x].sum() / sizes[y][oracle.actions[y].index(a)]

    oracle.policy = oracle.balanced()
    implicit_exploration(oracle, rounds, lambda x: eta / transition(x))


def balanced_cfr(oracle, rounds, eta):
    stages = sorted({(x[0], oracle.depth(x)) for x in oracle.past})
    layers = {h: oracle.layer_policy(h) for _, h in stages}
    for _ in range(rounds):
        updates = []
        for player, h in stages:
            mixed = {
                x: layers[h][x] if oracle.depth(x) <= h else p
                for x, p in oracle.policy.items()
            }
            moves, loss = oracle.sampled_episode(player, mixed)
            updates += [(x, a, loss / mixed[x][a]) for x, a in moves[h - 1 : h]]
        for x, a, loss in updates:
            oracle.policy[x][a] *= math.exp(-eta * loss)
            oracle.policy[x] /= oracle.policy[x].sum()


class Decision(NamedTuple):
    """For `neural_targets`. Dicts are by legal action."""

    player: int
    policy: dict
    q: list  # A dict for each player.
    action: int
    behaviour_probability: float
    temperature: float
    anchor: dict


def neural_targets(decisions, following, config, least):
    """The neural update of one episode's segment, one decision at a time.

    `following` is each player's payoff or, if the episode goes on, its value after the
    segment. An action below `least` times its uniform probability is at the floor.
    Yields each decision's target for each player, and its weights by action.
    """
    targets = []
    for each in reversed(decisions):
        targets.insert(0, following)
        ratio = each.policy[each.action] / each.behaviour_probability
        trace = config.retrace_lambda * min(1, ratio)
        following = [
            sum(p * q[a] for a, p in each.policy.items()) + trace * (g - q[each.action])
            for q, g in zip(each.q, following, strict=True)
        ]
    for i, each in enumerate(decisions):
        policy = each.policy
        q = each.q[each.player]
        gain = {a: q[a] - each.temperature * math.log(p) for a, p in policy.items()}
        for a, p in policy.items():
            gain[a] -= config.anchor_pull * math.log(p / each.anchor[a])
        td_error = targets[i][each.player] - q[each.action]
        gain[each.action] += config.td_weight * td_error / each.behaviour_probability
        mean = sum(p * gain[a] for a, p in policy.items())
        reach = math.prod(
            earlier.policy[earlier.action] / earlier.behaviour_probability
            for earlier in decisions[:i]
            if earlier.player != each.player
        )
        weights = {}
        for a, p in policy.items():
            is_at_floor = p * len(policy) < least and gain[a] < mean
            share = 0 if is_at_floor else config.neurd_share
            mixed = (1 - share) * p + share / len(policy)
            weights[a] = min(reach, config.reach_limit) * mixed * (gain[a] - mean)
        yield targets[i], weights
