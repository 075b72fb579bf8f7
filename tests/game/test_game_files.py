"""Gambit's .efg and .nfg files and ACPC's .game files, read right or refused."""

import csv
import random
import re
import shutil
from pathlib import Path

import pyspiel
import pytest
from games import BLUFF, HEADER, largest_gap, table_of

import open_spiel_localomd as osl
from open_spiel_localomd._game import labels
from open_spiel_localomd._game.loading import game_text
from open_spiel_localomd._game.text import acpc, efg, nfg
from open_spiel_localomd._legacy.old_games import LenientReader

V1 = Path(__file__).parents[1] / "fixtures" / "v1"
TOP = 'EFG 2 R "t" { "Ann" "Bo" }\n'


def value(game):
    """The first player's, by OpenSpiel's own solver."""
    solver = pyspiel.CFRPlusSolver(game)
    for _ in range(2000):
        solver.evaluate_and_update_policy()
    return pyspiel.expected_returns(
        game.new_initial_state(), solver.average_policy(), -1, True
    )[0]


def move(player, number, rest='"" { "a" "b" } 0'):
    return f'p "" {player} {number} {rest}\n'


def leaves(*values, first=1):
    return "".join(
        f't "" {first + i} "" {{ {v} {-v} }}\n' for i, v in enumerate(values)
    )


READ = {
    "an inner outcome": (move(1, 1, '{ "a" "b" } 9 "toll" { 7 -7 }') + leaves(1, 2), 9),
    "an inner outcome by number": (
        move(1, 1) + leaves(2) + move(2, 1, '{ "a" "b" } 1') + leaves(5, 4, first=2),
        6,
    ),
    "a set and an outcome by number": (
        move(1, 1)
        + move(2, 1)
        + leaves(3, -1)
        + move(2, 1, "0")
        + 't "" 2\n'
        + leaves(1, first=3),
        1 / 3,
    ),
    "a chance set by number": (
        move(1, 1)
        + 'c "" 4 "" { "x" 1/4 "y" 3/4 } 0\n'
        + leaves(4, 0)
        + 'c "" 4 0\nt "" 2 t "" 1',
        3,
    ),
    "no outcome": (move(2, 1) + 't "" 0\n' + leaves(3), 0),
    "set numbers with gaps": (
        move(1, 70) + leaves(1) + move(2, 5) + leaves(2, 4, first=2),
        2,
    ),
    "unlabelled actions": (move(1, 1, '{ "" "" "" } 0') + leaves(1, 5, 2), 5),
    "unlabelled chance": ('c "" 1 "" { "" 1/2 "" 1/2 } 0\n' + leaves(1, 5), 3),
    "a long fraction": (
        f'c "" 1 {{ "a" 1{"0" * 5000}/4{"0" * 5000} "b" .75 }} 0\n' + leaves(8, 0),
        2,
    ),
    "rounded probabilities": (
        'c "" 1 { "a" .333 "b" .333 "c" .333 } 0\n' + leaves(3, 6, 9),
        6,
    ),
    "odd labels": (move(1, 1, r'"{ \" }" { "t \"\" 1" "\\" } 0') + leaves(1, 2), 2),
}


@pytest.mark.parametrize("kind", READ)
def test_an_efg_file_has_its_value(kind):
    body, expected = READ[kind]
    assert value(efg.read(TOP + body, "f")) == pytest.approx(expected, abs=2e-3)


TWICE = move(1, 1) + move(2, 1, '"guess" { "a" "b" } 0') + leaves(1, 2)
REFUSED = {
    "player 3": (move(3, 1) + leaves(1, 2), "line 2: there is no player 3"),
    "player 0": (move(0, 1) + leaves(1, 2), "line 2: there is no player 0"),
    "a name left empty": (
        TWICE + move(2, 1) + leaves(1, 2),
        "line 6: .*differently on line 3",
    ),
    "actions reordered": (
        TWICE + move(2, 1, '"guess" { "b" "a" } 0') + leaves(1, 2),
        "line 6: information set 1 of player 2 .* line 3",
    ),
    "two outcomes": (move(1, 1) + leaves(1) + leaves(2), "line 4: outcome 1 .* line 3"),
    "an unknown set": (
        move(1, 1, "0") + leaves(1, 2),
        "line 2: .*before it is described",
    ),
    "an unknown outcome": ('t "" 5', "line 2: outcome 5 is used before"),
    "a wrong sum": (
        'c "" 1 { "a" .5 "b" .4 } 0\n' + leaves(1, 2),
        "line 2: .*sum to 0.9",
    ),
    "a negative chance": (
        'c "" 1 { "a" -.5 "b" 1.5 } 0\n' + leaves(1, 2),
        "line 2: .*negative",
    ),
    "truncated": (move(1, 1) + leaves(1), "line 3: the file ends .* truncated"),
    "an open quote": (move(1, 1) + 't "', "line 3: a quote is never closed"),
    "text after": (leaves(1, 2), "line 3: there is text after"),
    "a decimal comma": ('t "" 1 "" { 1,5 -1,5 }', "line 2: .*4 payoffs for 2 players"),
    "a huge number": ('t "" 1 "" { 1e999999999 0 }', "line 2: .*too large"),
    "a zero below": ('t "" 1 "" { 1/0 0 }', "line 2: .*divided by 0"),
    "no action": (move(1, 1, "{ } 0"), "line 2: .*first of the actions"),
}


@pytest.mark.parametrize("kind", REFUSED)
def test_a_fault_in_an_efg_file_has_its_line_and_cause(kind):
    body, words = REFUSED[kind]
    with pytest.raises(ValueError, match=f"^f.efg, {words}"):
        efg.read(TOP + body, "f.efg")


def payoffs(game, *positions):
    state = game.new_initial_state()
    for position in positions:
        state.apply_action(state.legal_actions()[position])
    return state.returns()


def test_both_forms_of_nfg_give_the_table_with_the_first_player_fastest():
    top, profiles = 'NFG 1 R "t" { "A" "B" "C" }', range(12)
    listed = f"{top} {{ 2 3 2 }} " + " ".join(f"{n} {-n} {n}/2" for n in profiles)
    outcomes = " ".join(f'{{ "" {n}, {-n}, {n / 2} }}' for n in profiles[:0:-1])
    numbers = " ".join(str((12 - n) % 12) for n in profiles)
    strategies = '{ { "u" "d" } { "" "" "" } { "x" "y" } }'
    named = f'{top} {strategies} "a comment" {{ {outcomes} }} {numbers}'
    for text in listed, named:
        game = nfg.read(text, "f")
        for n in profiles:
            assert payoffs(game, n % 2, n // 2 % 3, n // 6) == [n, -n, n / 2]
        assert len(table_of(osl.balanced_policy(game))) == 3  # Nobody sees a move.


@pytest.mark.parametrize(
    ("rest", "words"),
    [
        ("{ 99999999999 99999999999 } 1 2", "promises more"),
        ("{ 2 0 } 1 2", "no strategy"),
        ("{ 2 } 1 2 3 4", "strategies of player 2"),
        ("{ 2 1 }\n1 2 3", "line 2: the file ends"),
        ("{ 1 1 }\n1 2 3", "line 2: there is text after"),
        ('{ 2 1 } { { "" 1 2 } }\n1 2', "line 2: there is no outcome 2"),
    ],
)
def test_a_fault_in_an_nfg_file_is_named(rest, words):
    with pytest.raises(ValueError, match=words):
        nfg.read('NFG 1 R "t" { "A" "B" } ' + rest, "f")


POKER = """# Kuhn poker.
gamedef
LIMIT
numPlayers = 2
numRounds=1
blind = 1 1
raiseSize 1
maxRaises = 1
numSuits = 1
numranks = 3
numHoleCards = 1
numBoardCards = 0
END GAMEDEF
"""


def test_an_acpc_file_is_its_game_and_resumes(tmp_path):
    (tmp_path / "kuhn.game").write_text(POKER, "utf-16", newline="\r\n")
    game = osl.load_game(tmp_path / "kuhn.game")
    assert value(game) == pytest.approx(-1 / 18, abs=1e-3)
    osl.LocalOMDSolver(game).save(tmp_path / "run")
    assert osl.load(tmp_path / "run").information_sets == 12
    no_limit = acpc.read(POKER.replace("LIMIT", "nolimit\nstack = 9 9"), "f")
    assert len(no_limit.new_initial_state().child(0).child(1).legal_actions()) > 4


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("numranks", "numrank", "line 10: .*Did you mean numRanks"),
        ("numranks = 3", "numranks = 1", "line 10: .*1 cards, and 2 are dealt"),
        ("1 1", "1", "line 6: blind needs 2 values"),
        ("numPlayers = 2", "numPlayers = two", "line 4: .*from 2 to 10"),
        ("raiseSize 1\n", "", "line 12: the game gives no raiseSize"),
        ("LIMIT", "nolimit\nstack = 1 1", "line 4: stack leaves nobody a chip"),
        ("LIMIT", "limit\nstack = 1 9", "line 4: stack must be equal"),
        ("LIMIT", "nolimit\nstack = 9 9000000", "line 4: stack gives over"),
        ("LIMIT", "limit\nnolimit", "line 4: .*both limit and nolimit"),
        ("LIMIT", "bettingAbstraction = some", "line 3: .*one of fc, fcpa"),
        ("END GAMEDEF", "", "line 12: .*truncated"),
    ],
)
def test_a_fault_in_an_acpc_file_is_named(old, new, words):
    with pytest.raises(ValueError, match=words):
        acpc.read(POKER.replace(old, new), "f")


@pytest.mark.parametrize(
    "lines",
    [
        "limit\nstack = 2 2\nraiseSize = 5",
        "limit\nstack = 50 70\nraiseSize = 1\nbettingAbstraction = fullgame",
        "nolimit\nstack = 2 2\nbettingAbstraction = fcpa",
    ],
)
def test_other_ways_to_write_kuhn_poker_have_its_value(lines, tmp_path):
    game = acpc.read(POKER.replace("raiseSize 1", "").replace("LIMIT", lines), "f")
    assert value(game) == pytest.approx(-1 / 18, abs=1e-3)
    osl.LocalOMDSolver(game).save(tmp_path / "run")
    assert osl.load(tmp_path / "run").information_sets == 12


@pytest.mark.filterwarnings("ignore:.*no Nash guarantee")
@pytest.mark.parametrize("players", [5, 6, 10])
def test_a_limit_game_of_many_players_trains_and_resumes(players, tmp_path):
    text = POKER.replace("= 2", f"= {players}").replace("= 3", "= 13")
    game = acpc.read(text.replace("1 1", "1 " * players), "f")
    state = game.new_initial_state()
    while not state.is_terminal():  # The last has the best card, and all call one bet.
        legal = state.legal_actions()
        state.apply_action(legal[0 if state.is_chance_node() else -1])
    assert state.returns() == [-2] * (players - 1) + [2 * players - 2]
    solver = osl.LocalOMDSolver(game, seed=0, engine="online")
    solver.run(50)
    solver.save(tmp_path / "run")
    assert osl.load(tmp_path / "run").iterations == 50


class RandomGame:
    """A random tree in a random spelling, with what each line of play must give."""

    def __init__(self, rng):
        self.rng, self.players = rng, rng.randint(1, 3)
        self.described, self.expected = {}, {}
        self.words = ["EFG", "2", rng.choice("RD"), self.label(), "{"]
        self.words += [*(self.label() for _ in range(self.players)), "}"]
        self.words += [self.label()] * rng.randrange(2)
        self.node((), [0] * self.players)
        self.text = "".join(
            w + rng.choice([" ", "\n", "\t", " \n "]) for w in self.words
        )

    def label(self):
        return self.rng.choice(['""', '"a"', '"a#1"', r'"\"q\""', '"} t ,\n"', '"é"'])

    def number(self, eighths):
        return self.rng.choice(
            [f"{eighths}/8", f"{eighths / 8}", f"{eighths * 125}e-3"]
        )

    def describe(self, key, make):
        """Writes a set or an outcome in full, or perhaps by its number alone."""
        again = key in self.described
        meaning, words = self.described.setdefault(key, make())
        self.words += [
            str(key[-1]),
            *([] if again and self.rng.random() < 0.5 else words),
        ]
        return meaning

    def outcome(self):
        paid = [self.rng.randint(-20, 20) for _ in range(self.players)]
        return paid, [
            self.label(),
            "{",
            self.rng.choice([" ", ", ", ","]).join(map(self.number, paid)),
            "}",
        ]

    def actions(self):
        count = self.rng.randint(1, 3)
        return count, [self.label(), "{", *(self.label() for _ in range(count)), "}"]

    def chances(self):
        odds = self.rng.choice([[8], [0, 8], [3, 5], [1, 1, 6]])
        pairs = (f"{self.label()} {self.number(p)}" for p in odds)
        return odds, [self.label(), "{", *pairs, "}"]

    def node(self, path, paid):
        rng = self.rng
        kind, children = "t" if len(path) > 3 else rng.choice("cppt"), 0
        self.words += [kind, self.label()]
        if kind == "p":
            key = "set", rng.randint(1, self.players), rng.choice([1, 2, 40])
            self.words.append(str(key[1]))
            children, self.expected[path] = self.describe(key, self.actions), key
        elif kind == "c":
            odds = self.describe(("chance", rng.choice([1, 7])), self.chances)
            children, self.expected[path] = len(odds), [p / 8 for p in odds]
        if rng.random() < (0.2 if kind == "t" else 0.7):
            self.words.append("0")
        else:
            more = self.describe(("outcome", rng.randint(1, 6)), self.outcome)
            paid = [a + b for a, b in zip(paid, more, strict=True)]
        if kind == "t":
            self.expected[path] = [p / 8 for p in paid]
        for position in range(children):
            self.node((*path, position), paid)


def test_a_random_game_in_any_spelling_reads_back_the_same():
    for seed in range(300):
        written, strings = RandomGame(random.Random(seed)), {}
        stack, seen = [((), efg.read(written.text, "f").new_initial_state())], 0
        while stack:
            (path, state), seen = stack.pop(), seen + 1
            expected = written.expected[path]
            if state.is_terminal():
                assert state.returns() == expected
            elif state.is_chance_node():
                assert [p for _, p in state.chance_outcomes()] == expected
            else:
                assert state.current_player() == expected[1] - 1
                assert (
                    strings.setdefault(state.information_state_string(), expected)
                    == expected
                )
            stack += [
                ((*path, i), state.child(a))
                for i, a in enumerate(state.legal_actions())
            ]
        assert seen == len(written.expected)
        assert len(set(strings.values())) == len(strings)


NFGS = [
    'NFG 1 R "t" { "A" "B" } { 2 2 } "" 2 -2 -1 1 -1 1 1/2 -0.5',
    'NFG 1 R "t" { "A" "B" } { { "a" "b" } { "c" } } { { "" 1, 2 } { "x" 3, 4 } } 2 0',
]
SPLINTERS = [
    '"',
    "{",
    "}",
    "0",
    "1",
    "3",
    "-1",
    "1e308",
    "1/0",
    "nan",
    "9" * 30,
    "t",
    "p",
    "c",
    "\\",
    "\0",
    "²",
    "",
]


@pytest.mark.filterwarnings("ignore:In f")
def test_skimming_gives_the_games_and_errors_of_reading_word_by_word(monkeypatch):
    def outcome(text, lenient):
        try:
            game = efg.read(text, "f", LenientReader if lenient else efg.Reader)
        except ValueError as error:
            return str(error)
        return game.serialize(), dict(labels.of(game).sets), labels.of(game).misread

    def usual(text):  # A node on each line, with no escapes and no exponents.
        text = re.sub(r'"(?:[^"\\]|\\.)*"', lambda m: f'"{len(m[0]) % 3 * "n"}"', text)
        text = re.sub(r"(-?\d+)(e-3|/8)", lambda m: f"{int(m[1]) / odds[m[2]]}", text)
        return re.sub(r" ([cpt]) ", r"\n\1 ", re.sub(r"\s+", " ", text))

    rng, cases, skim, skimmed = random.Random(0), [], efg.Reader._skim, []
    odds = {"e-3": 1000, "/8": 8}
    for _ in range(3000):
        text = RandomGame(rng).text
        pieces = re.findall(r"[\w.]+|\s+|.", rng.choice([str, usual, usual])(text))
        for at in rng.choices(range(len(pieces)), k=rng.randrange(3)):
            pieces[at] = rng.choice([rng.choice(SPLINTERS), rng.choice(pieces)])
        cases.append(("".join(pieces), rng.random() < 0.3))
    monkeypatch.setattr(
        efg.Reader, "_skim", lambda *a: skimmed.append(skim(*a)) or skimmed[-1]
    )
    quick = [outcome(*case) for case in cases]
    assert sum(map(bool, skimmed)) > 1000
    monkeypatch.setattr(efg.Reader, "_skim", lambda *_: None)
    assert quick == [outcome(*case) for case in cases]


@pytest.mark.parametrize("read", [efg.read, nfg.read])
def test_a_mutated_file_is_a_game_or_a_value_error(read, capfd):
    rng, games = random.Random(0), 0
    for _ in range(3000):
        text = RandomGame(rng).text if read is efg.read else rng.choice(NFGS)
        pieces = re.findall(r"[\w.]+|\s+|.", text)
        for _ in range(rng.randint(1, 2)):
            at = rng.randrange(len(pieces))
            pieces[at] = rng.choice(
                [rng.choice(SPLINTERS), rng.choice(pieces), pieces[at] * 2]
            )
        try:
            game = read("".join(pieces), "f")
        except ValueError as error:
            assert re.match(r"f, line \d+: ", str(error))
            continue
        games, state = games + 1, game.new_initial_state()
        while not state.is_terminal():
            state.apply_action(rng.choice(state.legal_actions()))
        assert len(state.returns()) == game.num_players()
    assert 100 < games < 2900
    assert capfd.readouterr().err == ""


def test_a_very_deep_file_needs_no_recursion():
    depth = 50_000
    body = 'p "" 1 1 { "a" "b" } 1 "" { 1 -1 } t "" 0\n' + 'p "" 1 1 1 t "" 0\n' * (
        depth - 1
    )
    assert payoffs(efg.read(TOP + body + 't "" 0', "f"), *[1] * depth) == [
        depth,
        -depth,
    ]


def test_a_file_past_the_stated_size_is_refused(tmp_path, monkeypatch):
    (tmp_path / "game.efg").write_text(HEADER + BLUFF)
    monkeypatch.setattr(game_text, "MOST_BYTES", 100)
    with pytest.raises(ValueError, match="too large"):
        osl.load_game(tmp_path / "game.efg")


def test_the_strategy_and_the_csv_show_the_files_own_names(command):
    body = move(1, 7, r'"=at \"home\"" { "go" "go" "" } 0') + leaves(1, 3, 2)
    Path("game.txt").write_text(TOP + body)
    out = command("--game=game.txt", "--iterations=2000", "--output=policy.csv")[1]
    assert re.search(r'\(Ann\) +=at "home" +go 0.000  go 1.000  #3 0.000', out)
    with open("policy.csv", encoding="utf-8-sig", newline="") as file:
        rows = [
            (r["player_name"], r["set_name"], r["action_name"])
            for r in csv.DictReader(file)
        ]
    assert rows == [("Ann", '\'=at "home"', name) for name in ("go", "go", "#3")]


def test_what_the_first_release_wrote_for_a_file_opens_with_that_file():
    game = osl.load_game(V1 / "labels.efg")
    solver, policy = (
        osl.load(V1 / "labels.ckpt", game),
        osl.load_policy(V1 / "labels.json", game),
    )
    assert largest_gap(table_of(solver.average_policy()), table_of(policy)) < 1e-15
    assert osl.nash_conv(game, policy) < 0.1
    assert labels.of(game).sets[0, "0-0-2-has 'low'"].name == 'has "low"'


def test_where_the_first_release_misread_a_file_the_error_says_so():
    with pytest.raises(ValueError, match=r"misread .* an inner node has an outcome"):
        osl.load(V1 / "misread.ckpt", osl.load_game(V1 / "misread.efg"))


def test_a_run_on_a_file_that_breaks_the_format_harmlessly_still_resumes(command):
    game = f"--game={V1 / 'renumbered.efg'}"
    assert "described differently" in command(game)[2][0]
    shutil.copy(V1 / "renumbered.ckpt", "run")
    status, _, err = command(game, "--checkpoint=run", "--iterations=600")
    assert status == 0
    assert "renumber them" in err[0]


SIX_PLAYERS = """
import random, open_spiel_localomd as osl
game = osl.load_game(
    "universal_poker(betting=limit,numPlayers=6,numRounds=2,blind=1 2 0 0 0 0,"
    "raiseSize=2 2,firstPlayer=3 1,maxRaises=1 1,numSuits=2,numRanks=6,"
    "numHoleCards=1,numBoardCards=0 1)"
)
state = game.new_initial_state()
while not state.is_terminal():  # Everyone calls.
    state.apply_action(state.legal_actions()[0] if state.is_chance_node() else 1)
solver = osl.LocalOMDSolver(game, seed=0, engine="online")
solver.run(20)
solver.save("run")
print(min(state.returns()), osl.load("run").iterations)
"""


def test_limit_poker_for_six_plays_from_a_game_string(python):
    assert python("-W", "ignore", "-c", SIX_PLAYERS).split() == ["-2.0", "20"]


def test_a_poker_file_may_fix_the_board_as_a_game_string_does(tmp_path):
    fields = (
        "numPlayers=2,numRounds=2,blind=3 3,raiseSize=2 4,maxRaises=2 2,numSuits=2,"
        "firstPlayer=1 1,numRanks=4,numHoleCards=1,numBoardCards=0 1,boardCards=3c"
    )
    path = tmp_path / "river.game"
    path.write_text("\n".join(["GAMEDEF", "limit", *fields.split(","), "END GAMEDEF"]))
    expected = pyspiel.load_game(f"universal_poker(betting=limit,{fields})")
    assert osl.load_game(path).get_parameters() == expected.get_parameters()
    path.write_text(path.read_text().replace("3c", "Ac"))
    with pytest.raises(ValueError, match="line 13: boardCards takes"):
        osl.load_game(path)
    path.write_text("node / player 1 actions h t")
    with pytest.raises(ValueError, match=r"Gambit's \.efg and \.nfg"):
        osl.load_game(path)
