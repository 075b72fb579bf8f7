"""Text reads the same in every encoding that people's programs save."""

import shutil
from pathlib import Path

import pytest

import open_spiel_localomd as osl
from open_spiel_localomd._storage.files import text_of

FIXTURES = Path(__file__).parents[1] / "fixtures" / "labels"
WESTERN = [
    "a,b\n1,2\n",
    "é",
    "Müller,Çà\n",
    'p "" 1 1 "5 € – “bet”" {}',
    "±×½ ñ",
    "€10",
]
OTHERS = ["♠♥♦♣ A♠K♠", "A♠", "σ1", "先手,後手\n", "Игрок 1", "η=0.1,μ", "🂡 ok"]


@pytest.mark.parametrize("line", WESTERN + OTHERS)
@pytest.mark.parametrize("times", [0, 1, 400])
def test_it_comes_back(line, times):
    text = 'EFG 2 R "a game" { "A" "B" }\n' * times + line + '" { "bet" } 0'
    encodings = ["utf-8", "utf-8-sig", "utf-16", "utf-32"]
    for encoding in encodings + ["cp1252"] * (line in WESTERN):
        assert text_of(text.encode(encoding), "it") == text, encoding


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_utf_16_without_a_mark_is_named(encoding):
    with pytest.raises(ValueError, match=r"UTF-16 without a byte-order mark.*UTF-8"):
        text_of("EFG 2 R A♠".encode(encoding), "it")


@pytest.mark.parametrize(
    ("name", "raising"),
    [
        ("garbled_tree.ckpt", 0.3282147988710869),
        ("garbled_online.ckpt", 0.3367558149146088),
        ("garbled_exact.ckpt", 0.22848763957743343),
        ("read_rightly_tree.ckpt", 0.3282147988710869),
        ("read_rightly_online.ckpt", 0.3367558149146088),
    ],
)
def test_a_run_opens_however_its_release_read_the_labels(name, raising, tmp_path):
    game = osl.load_game(FIXTURES / "suits.efg")
    solver = osl.load(FIXTURES / name, game)
    root = game.new_initial_state()
    assert solver.average_policy()(root)[0] == pytest.approx(raising, abs=1e-12)
    solver.run(5000)
    solver.save(tmp_path / "again")
    assert osl.load(tmp_path / "again", game).information_sets == 2
    assert solver.average_policy()(root)[0] == pytest.approx(1 / 3, abs=0.01)


@pytest.mark.parametrize("name", ["garbled.json", "read_rightly.json"])
def test_so_does_a_policy_but_not_with_other_labels(name, tmp_path):
    path = Path(shutil.copy(FIXTURES / "suits.efg", tmp_path))
    policy = osl.load_policy(FIXTURES / name, osl.load_game(path))
    assert policy.action_probabilities("A♠")[0] == 0.3282147988710869
    path.write_bytes(path.read_bytes().replace("♠".encode(), "♥".encode()))
    with pytest.raises(ValueError, match="different game"):
        osl.load_policy(FIXTURES / name, osl.load_game(path))
