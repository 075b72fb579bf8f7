"""Who sits where in a match, which game is scored, and what `exploit` may spend."""

import math
import time

import pyspiel
import pytest
from open_spiel.python.algorithms import best_response, expected_game_score
from open_spiel.python.policy import UniformRandomPolicy

import open_spiel_localomd as osl
from open_spiel_localomd._measures import search_bots
from open_spiel_localomd._runtime import process_group


def test_best_responses_play_the_seats_that_they_cover(kuhn):
    uniform = UniformRandomPolicy(kuhn)
    responses = [best_response.BestResponsePolicy(kuhn, p, uniform) for p in (0, 1)]
    values = [each.value(kuhn.new_initial_state()) for each in responses]
    both = osl.head_to_head(kuhn, responses, episodes=3000)
    for seat, value in zip(both.seats, values, strict=True):
        assert abs(seat.mean - value) < 2 * seat.margin
    second = osl.head_to_head(kuhn, responses[1], episodes=3000)
    assert math.isnan(second.seats[0].mean)
    assert abs(second.overall.mean - values[1]) < 2 * second.overall.margin
    with pytest.raises(ValueError, match="a list with a policy for each seat"):
        osl.head_to_head(kuhn, responses[0], responses[0])


def test_a_match_pays_by_the_game_that_is_passed():
    name = "goofspiel(num_cards=3,imp_info=True{})"
    policy = osl.LocalOMDSolver(osl.load_game(name.format(""))).average_policy()
    points = pyspiel.load_game(name.format(",returns_type=total_points"))
    uniform = UniformRandomPolicy(points)
    value = expected_game_score.policy_value(points.new_initial_state(), uniform)[0]
    found = osl.head_to_head(points, policy).overall
    assert abs(found.mean - value) < 2 * found.margin


def test_a_bot_for_another_seat_is_an_error(leduc):
    bot = pyspiel.make_uniform_random_bot(0, 0)
    with pytest.raises(ValueError, match="same bot twice"):
        osl.head_to_head(leduc, lambda _: bot)
    with pytest.raises(ValueError, match="no move in that seat"):
        osl.head_to_head(leduc, lambda _: pyspiel.make_uniform_random_bot(0, 0))


@pytest.mark.parametrize(
    ("name", "knows"), [("euchre", True), ("oh_hell", True), ("leduc_poker", False)]
)
def test_it_is_noticed_where_ismcts_knows_the_undealt_cards(name, knows):
    assert search_bots._keeps_the_deal(pyspiel.load_game(name)) == knows


def test_exploit_stops_in_time_and_shows_its_progress(kuhn, capfd, monkeypatch):
    ticks = iter(range(10**9))
    monkeypatch.setattr(time, "monotonic", lambda: next(ticks))
    uniform = UniformRandomPolicy(kuhn)
    found = osl.exploit(kuhn, uniform, 10**12, max_seconds=50, progress=True)
    assert abs(found.mean - 11 / 12) < 2 * found.margin
    assert "episodes" in capfd.readouterr().err


def test_a_measure_joins_no_job(kuhn, monkeypatch, narrow_responses):
    job = process_group.ProcessGroup(rank=0, size=2)  # It would fail to connect.
    monkeypatch.setattr(process_group, "_of_the_job", lambda: job)
    found = osl.exploit(kuhn, UniformRandomPolicy(kuhn), 200, method="network")
    assert found.method == "network"
