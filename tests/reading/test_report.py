"""The report in a real browser. With NEEDS_BROWSER set, its lack is a failure."""

import collections
import copy
import os
import re
import shutil

import pyspiel
import pytest
from games import BLUFF, FORGETFUL, HEADER, always, decisions, efg, load
from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys
from selenium.webdriver.support.wait import WebDriverWait

import open_spiel_localomd as osl
from open_spiel_localomd._reading import report

OFFLINE = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-sync "
    "--disable-background-networking --disable-component-update"
)
SALE = """EFG 2 R "A sale" { "Ann Lee" "Bob" }
p "" 1 1 "offer low or high" { "low" "high" } 0
 p "" 2 1 "low offer" { "take" "walk away" } 0
  t "" 1 "a good deal" { 1, 100040.4 }
  t "" 2 "no deal" { 0, 100040.2 }
 t "" 3 "" { 0, 0 }
"""


@pytest.fixture(scope="module")
def browser():
    chromium, driver = map(shutil.which, ("chromium", "chromedriver"))
    if not (chromium and driver):
        give_up = pytest.fail if os.environ.get("NEEDS_BROWSER") else pytest.skip
        give_up("chromium and chromedriver are not on the PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in OFFLINE.split() + ["--no-sandbox"] * is_root:
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        yield opened


@pytest.fixture
def page(browser, tmp_path):
    def show(game, policy):
        osl.evaluate(game, policy).save_html(tmp_path / "page.html")
        browser.get((tmp_path / "page.html").as_uri())
        return browser

    yield show
    assert browser.get_log("browser") == []


def text(browser, selector):
    return " ".join(browser.find_element(By.CSS_SELECTOR, selector).text.split())


def press(browser, *keys):
    """Types the keys, and waits for the view that they lead to."""
    before = text(browser, "#path")
    webdriver.ActionChains(browser).send_keys(*keys).perform()
    WebDriverWait(browser, 10, 0.02).until(lambda _: text(browser, "#path") != before)


def follow(browser, name):
    """By the keyboard."""
    browser.find_element(By.ID, "view").find_element(By.LINK_TEXT, name).send_keys("")
    press(browser, Keys.ENTER)


def cells(browser, table):
    script = (
        "return [...arguments[0].rows].map(r => [...r.cells].map(c => c.innerText))"
    )
    rows = browser.execute_script(script, browser.find_element(By.CSS_SELECTOR, table))
    return [[" ".join(cell.split()) for cell in row] for row in rows]


def search(browser, phrase):
    box = browser.find_element(By.ID, "search")
    box.send_keys(Keys.CONTROL, "a")
    box.send_keys(phrase)
    return [row[0] for row in cells(browser, "#matches tbody")]


def from_file(tmp_path, source):
    (tmp_path / "g.efg").write_text(source)
    return osl.load_game(tmp_path / "g.efg")


def test_it_opens_with_the_values_and_the_worst_decision(page, kuhn):
    browser = page(kuhn, pyspiel.UniformRandomPolicy(kuhn))
    assert "12 information sets and 58 histories" in text(browser, "body")
    assert "player 0 +0.125 0.375 player 1 -0.125 0.542" in text(browser, "#players")
    assert text(browser, "#leaks tbody").startswith("2b player 1 0.167 1.5 0.25")
    assert not browser.find_elements(By.ID, "cut")


def test_the_keyboard_searches_and_walks(page, kuhn):
    browser = page(kuhn, pyspiel.UniformRandomPolicy(kuhn))
    browser.find_element(By.ID, "search").click()
    press(browser, "2b", Keys.TAB, Keys.ENTER)
    assert "knows of these moves by chance: Deal:2." in text(browser, "#view")
    assert "Pass 0.500 -1 Bet 0.500 ★ 2" in text(browser, "#view")
    assert "Deal:1 › Deal:2 › Bet 0.500" in text(browser, "#view")
    press(browser, Keys.TAB, Keys.TAB, Keys.ENTER)
    assert text(browser, "#view").endswith("over Player Return player 0 -2 player 1 2")
    browser.back()
    WebDriverWait(browser, 10, 0.02).until(lambda _: "at 2b" in text(browser, "#view"))


def test_a_decision_off_the_path_is_marked(page, kuhn):
    browser = page(kuhn, always(kuhn, 1))
    browser.find_element(By.ID, "search").click()
    press(browser, "2p", Keys.TAB, Keys.ENTER)
    assert "never reaches" in text(browser, "#view")
    assert "assumes that the others made 1 mistake" in text(browser, "#view")
    assert "Pass 0.000 1 Bet 1.000 ★ 2" in text(browser, "#view")


def test_names_stay_text_and_fit_a_narrow_window(page, browser, tmp_path):
    name = "</script><img src=x onerror=alert(1)>{{7*7}}" + "w" * 90
    source = (HEADER + BLUFF).replace('"low"', f'"{name}"').replace('"B"', '"<b>"')
    game = from_file(tmp_path, source)
    size = {"width": 340, "height": 700, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
    page(game, pyspiel.UniformRandomPolicy(game))
    for part in "#leaks", "#view", "#matches", "#strategy":
        assert name in text(browser, part)
    assert "<b>" in text(browser, "#players")
    assert not browser.find_elements(By.TAG_NAME, "img")
    assert browser.execute_script("return document.documentElement.scrollWidth") <= 340
    browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})


def test_a_big_game_keeps_its_most_reached_decisions(page, leduc, monkeypatch):
    monkeypatch.setattr(report, "MOST_ACTIONS", 100)
    monkeypatch.setattr(report, "MOST_HISTORIES", 150)
    policy = pyspiel.UniformRandomPolicy(leduc)
    browser = page(leduc, policy)
    assert "most reached" in text(browser, "#cut")
    reach = {
        row["set_name"]: row["reach"] for row in osl.evaluate(leduc, policy).rows()
    }
    kept = browser.execute_script("return sets.name")
    assert {name for name in reach if reach[name] > 0.05} <= set(kept)
    assert len(kept) <= 50
    views = browser.execute_script(
        "return [...tree.kind].map((_, h) => position(h)[0])"
    )
    assert len(views) <= 151
    assert "The page ends here" in views


def test_the_range_view_follows_a_line_without_choosing_cards(page, kuhn):
    policy = copy.copy(osl.balanced_policy(kuhn))
    policy.action_probability_array[:] = 0.5
    policy.policy_for_key("2")[:] = 0.0, 1.0
    policy.policy_for_key("0pb")[:] = 1.0, 0.0
    browser = page(kuhn, policy)
    assert cells(browser, "#range tbody")[0] == ["Total", "1", "", "0.333", "0.667"]
    follow(browser, "Pass")
    follow(browser, "Bet")
    assert text(browser, "#path") == "StartPassBet"
    assert cells(browser, "#range tbody") == [
        ["Total", "0.167", "", "0.750", "0.250"],
        ["0pb Deal:0", "0.0833", "", "1.000 ★ -1", "0.000 -2"],
        ["1pb Deal:1", "0.0833", "", "0.500 -1", "0.500 ★ 0"],
        ["2pb Deal:2", "never", "", "0.500 -1", "0.500 ★ 2"],
    ]


@pytest.mark.parametrize(
    ("name", "private"),
    [
        ("kuhn_poker(players=3)", r"^\d"),
        ("leduc_poker", r"\[Private: \d\]"),
        ("liars_dice(dice_sides=3)", r"^\d"),
        (
            "goofspiel(num_cards=4,imp_info=True,points_order=descending)",
            r"P\d (hand|action sequence):.*",
        ),
    ],
)
def test_a_range_has_the_sets_that_differ_only_in_private(page, name, private):
    game = load(name)
    expected = collections.defaultdict(set)
    for state, _ in decisions(game):
        string = state.information_state_string()
        expected[state.current_player(), re.sub(private, "", string)].add(string)
    groups = page(game, pyspiel.UniformRandomPolicy(game)).execute_script(
        "return [...groupBy(range(sets.name.length), x => spotKey(historiesOf[x][0]))]"
        ".map(([, own]) => own.map(x => sets.name[x]))"
    )
    if name.startswith("goofspiel"):  # Some results give both hands away.
        assert all(
            any(set(own) <= each for each in expected.values()) for own in groups
        )
        assert len(expected) < len(groups) < sum(map(len, expected.values()))
    else:
        assert sorted(map(sorted, groups)) == sorted(map(sorted, expected.values()))


def test_a_public_card_is_chosen_and_a_link_outlasts_more_training(page, leduc):
    solver = osl.LocalOMDSolver(leduc, seed=0)
    solver.run(20)
    browser = page(leduc, solver.average_policy())
    assert "LocalOMDSolver made it in 20 iterations" in text(browser, "header")
    assert "players=2" in text(browser, "#parameters")
    for name in "Raise", "Call", "Chance outcome:4":
        follow(browser, name)
    hands = [row[0] for row in cells(browser, "#range tbody")]
    assert len(hands) == 1 + 5
    links = [browser.current_url]
    links.append(
        browser.find_element(By.CSS_SELECTOR, "#matches a").get_attribute("href")
    )
    first = search(browser, "")[0]

    solver.run(2000)
    page(leduc, solver.average_policy()).get(links[0])
    assert [row[0] for row in cells(browser, "#range tbody")] == hands
    browser.get(links[1])
    assert first.startswith(text(browser, "#view h3").partition(" at ")[2])


def test_the_whole_strategy_is_sorted_and_filtered(page, kuhn):
    browser = page(kuhn, pyspiel.UniformRandomPolicy(kuhn))
    assert len(cells(browser, "#strategy tbody")) == 24
    browser.find_element(By.ID, "filter").send_keys("player 1")
    browser.find_elements(By.CSS_SELECTOR, "#strategy button")[4].send_keys(Keys.ENTER)
    rows = cells(browser, "#strategy tbody")
    assert len(rows) == 12
    assert rows[0][:5] == ["0b", "player 1", "Bet", "0.500", "-2"]
    assert rows[-1][4] == "★ 2"


def test_a_game_files_names_are_shown_and_found(page, tmp_path):
    game = from_file(tmp_path, SALE)
    browser = page(game, pyspiel.UniformRandomPolicy(game))
    assert text(browser, "h1") == "A policy for A sale"
    assert "Ann Lee, Bob" in text(browser, "header")
    assert search(browser, "low offer") == ["low offer Bob"]
    assert search(browser, "ann lee") == ["offer low or high Ann Lee"]
    assert search(browser, "walk away") == ["low offer Bob"]
    follow(browser, "low")
    assert cells(browser, "#range tbody")[1][3:] == [
        "0.500 ★ 100040.4",
        "0.500 100040.2",
    ]
    follow(browser, "take")
    assert text(browser, "#view h3") == "The game is over: a good deal"


def test_back_shows_the_results_of_the_text_in_the_box(page, kuhn):
    browser = page(kuhn, pyspiel.UniformRandomPolicy(kuhn))
    search(browser, "2b")
    press(browser, Keys.TAB, Keys.ENTER)
    search(browser, "1pb")
    browser.back()
    WebDriverWait(browser, 10, 0.02).until(lambda _: text(browser, "#path") == "Start")
    typed = browser.find_element(By.ID, "search").get_attribute("value")
    assert [row[0].split()[0] for row in cells(browser, "#matches tbody")] == [typed]


def test_an_exact_solution_loses_nothing_and_names_its_locks(page, leduc, kuhn):
    solver = osl.ExactLocalOMDSolver(leduc)
    solver.run_until(nash_conv=1e-10)
    assert "None loses anything" in text(page(leduc, solver.average_policy()), "#leaks")
    solver = osl.ExactLocalOMDSolver(kuhn, fixed={"1b": {"Pass": 1}})
    assert "1 locked decision: 1b." in text(
        page(kuhn, solver.average_policy()), "#locks"
    )


@pytest.mark.filterwarnings("ignore:The game has imperfect recall")
def test_imperfect_recall_is_named(page):
    game = efg(FORGETFUL)
    assert "upper bounds" in text(
        page(game, pyspiel.UniformRandomPolicy(game)), "#recall"
    )
