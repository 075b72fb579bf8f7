"""The report in a real browser. With NEEDS_BROWSER set, its lack is a failure."""

import os
import shutil

import pyspiel
import pytest
from games import BLUFF, HEADER, always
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
    assert "Pass 0.500 -1 Bet 0.500 2" in text(browser, "#view")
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
    assert "Pass 0.000 none" in text(browser, "#view")


def test_names_stay_text_and_fit_a_narrow_window(page, browser, tmp_path):
    name = "</script><img src=x onerror=alert(1)>{{7*7}}" + "w" * 90
    source = (HEADER + BLUFF).replace('"low"', f'"{name}"').replace('"B"', '"<b>"')
    (tmp_path / "g.efg").write_text(source)
    game = osl.load_game(tmp_path / "g.efg")
    size = {"width": 340, "height": 700, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
    page(game, pyspiel.UniformRandomPolicy(game))
    for part in "#leaks", "#view", "#matches":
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
