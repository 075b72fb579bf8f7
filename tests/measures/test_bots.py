"""Bots and teams in `head_to_head`, `exploit` and the command."""

import functools
import re

import pyspiel
import pytest
from games import always, load
from open_spiel.python.algorithms import expected_game_score
from open_spiel.python.policy import UniformRandomPolicy

import open_spiel_localomd as osl

pytestmark = pytest.mark.filterwarnings("ignore:.*no Nash guarantee")


def uniform_bot(player):
    return pyspiel.make_uniform_random_bot(player, 7 + player)


class Diarist(pyspiel.Bot):
    """Plays its last legal action, and insists on having been told every move."""

    def __init__(self, player):
        pyspiel.Bot.__init__(self)
        self._player = player
        self._moves = None

    def restart_at(self, state):
        self._moves = state.history()

    def inform_action(self, state, player, action):
        assert player == state.current_player() != self._player
        self._moves.append(action)

    def step(self, state):
        assert state.current_player() == self._player
        assert state.history() == self._moves
        self._moves.append(state.legal_actions()[-1])
        return self._moves[-1]


def test_a_match_with_a_bot_has_the_exact_value(leduc):
    policy = always(leduc, 1)
    match = osl.head_to_head(leduc, policy, uniform_bot, episodes=3000)
    for seat, found in enumerate(match.seats):
        seated = [UniformRandomPolicy(leduc)] * 2
        seated[seat] = policy
        exact = expected_game_score.policy_value(leduc.new_initial_state(), seated)
        assert abs(found.mean - exact[seat]) < 2 * found.margin < 0.4


def test_the_simple_gin_rummy_bot_which_plans_ahead_routs_uniform_play():
    game = load("gin_rummy")
    bot = functools.partial(pyspiel.make_simple_gin_rummy_bot, game.get_parameters())
    assert 40 < osl.head_to_head(game, bot, episodes=30).overall.mean < 70


@pytest.mark.parametrize("method", ["table", "network"])
@pytest.mark.parametrize("bot", [uniform_bot, Diarist])
def test_exploit_finds_a_bots_nash_conv(kuhn, bot, method, narrow_responses):
    twin = UniformRandomPolicy(kuhn) if bot is uniform_bot else always(kuhn, 1)
    truth = osl.nash_conv(kuhn, twin)
    episodes = 30_000 if method == "table" else 12_000
    found = osl.exploit(kuhn, bot, episodes, method=method)
    assert found.method == method
    assert 0.9 * truth - 2 * found.margin < found.mean < truth + 2 * found.margin
    assert found.margin < truth / 3


@pytest.mark.filterwarnings("ignore:.*no information-state tensor")
def test_a_bot_hears_every_move_of_episodes_that_outlast_a_round():
    game = load("gin_rummy")
    solver = osl.DeepLocalOMDSolver(game, 0, opponent=Diarist, batch_size=3, width=8)
    solver.run(3)  # The bot asserts it.
    assert len(solver._learner.pool_state.keys) > 0
    match = osl.head_to_head(game, solver.average_policy(), Diarist, episodes=2)
    assert len(match.seats) == 2


@pytest.mark.parametrize("kind", ["python", "network"])
def test_a_team_moves_round_the_table_and_gets_its_members_mean(kind):
    game = load("kuhn_poker(players=3)")
    policy = always(game, 1)
    if kind == "network":
        solver = osl.DeepLocalOMDSolver(game, seed=0, width=16)
        solver.run(30)
        policy = solver.average_policy()
    opponent = always(game, 0)
    match = osl.head_to_head(game, policy, opponent, episodes=2000, team=(1, 2))
    for seat, found in enumerate(match.seats):
        team = [seat, (seat + 1) % 3]
        seated = [policy if player in team else opponent for player in range(3)]
        exact = expected_game_score.policy_value(game.new_initial_state(), seated)
        assert abs(found.mean - exact[team].mean()) < 2 * found.margin < 0.1


class Cheat(Diarist):
    def step(self, state):
        return 9


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"opponent": uniform_bot(1)}, "each seat needs its own"),
        ({"opponent": lambda player: 3}, "gives 3 for player 0"),
        ({"opponent": lambda: None}, "function from a player"),
        ({"opponent": Cheat}, "plays 9 .* illegal"),
        ({"team": 1}, "tuple of seats"),
        ({"team": (0, 2)}, "at most 1"),
        ({"team": (0, 0)}, "once each"),
        ({"team": (0, 1)}, "leave one"),
    ],
)
def test_a_bad_bot_or_team_is_named(kuhn, keywords, words):
    with pytest.raises((TypeError, ValueError), match=words):
        osl.head_to_head(kuhn, always(kuhn, 0), **keywords)


def test_one_bot_object_cannot_play_many_episodes_at_once(kuhn):
    bots = [Diarist(0), Diarist(1)]
    solver = osl.DeepLocalOMDSolver(kuhn, opponent=bots.__getitem__)
    with pytest.raises(ValueError, match="make a new bot in each call"):
        solver.iteration()


@pytest.mark.parametrize(
    ("game", "bot", "warns"),
    [
        ("tic_tac_toe", "mcts", False),
        ("leduc_poker", "ismcts", False),
        ("leduc_poker", "mcts", True),
    ],
)
def test_the_commands_search_bots_beat_an_untrained_policy(command, game, bot, warns):
    flags = f"--game={game}", f"--opponent={bot}", "--eval_episodes=100"
    status, out, err = command(*flags, "--iterations=0")
    assert status == 0
    assert float(re.search(r"against opponent (\S+)", out)[1]) < -0.5
    assert any("sees what its seat should not" in line for line in err) == warns


@pytest.mark.parametrize(
    ("game", "bot", "words"),
    [
        ("hearts", "ismcts", "bot crashes there"),
        ("liars_dice", "ismcts", "does not implement resample_from_infostate"),
        ("tic_tac_toe", "ismcts", "hides nothing"),
        ("kuhn_poker", "minimax", "Give a policy file, uniform, mcts or ismcts"),
    ],
)
def test_the_command_says_where_a_game_cannot_have_a_bot(command, game, bot, words):
    status, _, err = command(f"--game={game}", f"--opponent={bot}")
    assert status == 1
    assert words in err[-1]
