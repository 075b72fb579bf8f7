"""The flags of `localomd`, and the solver that they start or resume."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pyspiel
from absl import flags
from open_spiel.python.policy import UniformRandomPolicy

from open_spiel_localomd._cli.shell import IMPORTS_HELP, Command, define_integer
from open_spiel_localomd._game.loading.game_text import GameText
from open_spiel_localomd._game.loading.user_modules import UserModule
from open_spiel_localomd._game.text import efg
from open_spiel_localomd._legacy import old_games
from open_spiel_localomd._measures import search_bots
from open_spiel_localomd._neural import feature_record
from open_spiel_localomd._policies import reading
from open_spiel_localomd._solvers.base import Solver, load
from open_spiel_localomd._solvers.keywords import Keyword
from open_spiel_localomd._solvers.local_omd import PAPER
from open_spiel_localomd._solvers.policy_files import load_policy
from open_spiel_localomd._solvers.registry import SOLVERS
from open_spiel_localomd._storage import files
from open_spiel_localomd._storage.files import expanded

COMMAND = Command("localomd", "trains a solver on an OpenSpiel game.")
FLAGS = COMMAND.flags

_STRING = flags.DEFINE_string
_INTEGER = define_integer
_FLOAT = flags.DEFINE_float
_BOOL = flags.DEFINE_bool


_RUN = [
    (_STRING, "game", "kuhn_poker", "A game string, or an .efg, .nfg or .game file."),
    (flags.DEFINE_multi_string, "imports", [], IMPORTS_HELP),
    (_INTEGER, "iterations", None, "Rounds in all, a checkpoint's included. By "
     "default 100000, or 3000 for an exact solver, 300 for the growing one and 8000 "
     "for a network. There is no limit if --max_seconds or --target_nash_conv is "
     "given."),
    (_INTEGER, "print_freq", None, "Rounds between reports. The default is a tenth of "
     "--iterations or, with no limit, half of the rounds so far."),
    (_FLOAT, "max_seconds", None, "Stop after training for this long."),
    (_FLOAT, "target_nash_conv", None, "Stop once NashConv is at most this."),
    (_STRING, "checkpoint", None, "Save the run here; resume it if the file exists."),
    (_FLOAT, "checkpoint_seconds", 300.0, "Seconds between saves."),
    (_STRING, "output", None, "Write the average policy here: CSV for *.csv."),
    (_STRING, "report", None, "Write an HTML page about the average policy here."),
    (_STRING, "opponent", None, "Whom to play against in each report: a policy file, "
     "uniform, or OpenSpiel's search bot mcts or ismcts. With --trust, an exact solver "
     "learns to exploit it. Where NashConv is out of reach, "
     "reports play against the uniform policy by default."),
    (_INTEGER, "opponent_simulations", 100, "A search bot's simulations for a move."),
    (_INTEGER, "eval_episodes", None, "Episodes in each seat for such a report. By "
     "default 500, or as many as take two seconds."),
    (_INTEGER, "exploit", None, "At the end, spend so many episodes on learning to "
     "beat the average policy, and print the lower bound on NashConv that this gives."),
]  # fmt: skip
KEYWORDS: dict[str, Keyword] = {
    name: keyword
    for entry in SOLVERS.values()
    for name, keyword in entry.cls._KEYWORDS.items()
    if keyword.kind
}
_DEFINE: dict[Any, Any] = {str: _STRING, int: _INTEGER, float: _FLOAT, bool: _BOOL}


for _flag in _RUN:
    COMMAND.define(*_flag)
for _name, _keyword in KEYWORDS.items():
    COMMAND.define(_DEFINE[_keyword.kind], _name, None, _keyword.described)
COMMAND.define(
    flags.DEFINE_enum,
    "solver",
    "localomd",
    "The algorithm.",
    enum_values=sorted(SOLVERS),
)


def _game(reader: type[efg.Reader] = efg.Reader) -> pyspiel.Game:
    game, converted = GameText.named(FLAGS.game).load(reader)
    if converted:
        COMMAND.say(f"{FLAGS.game} has simultaneous moves: converted to turn-based")
    return game


def opponent(game: pyspiel.Game) -> Any:
    name = FLAGS.opponent
    if not name:
        return None
    if files.expanded(name).exists():
        return load_policy(name, game)
    if name == "uniform":
        return UniformRandomPolicy(game)
    if name.lower() in search_bots.NAMES:
        return search_bots.checked(name.lower(), game, FLAGS.opponent_simulations)
    raise ValueError(
        f"--opponent={name}: No such file. Give a policy file, uniform, mcts or ismcts."
    )


def _keywords(game: pyspiel.Game | None) -> dict[str, Any]:
    """The solver's keywords among the flags. Without a game, the adjustable ones."""
    keywords = {}
    for name, keyword in KEYWORDS.items():
        if not COMMAND.given(name) or (game is None and not keyword.adjustable):
            continue
        value = FLAGS[name].value
        if None in keyword.choices and value.lower() == "none":
            value = None
        elif keyword.takes == "policy" and value not in keyword.choices:
            if not expanded(value).exists():
                raise ValueError(f"Unknown --{name} {value!r}. {FLAGS[name].help}")
            value = load_policy(value, game)
        keywords[name] = value
    if "trust" in keywords and FLAGS.opponent:
        if FLAGS.opponent.lower() in search_bots.NAMES:
            raise ValueError("--trust takes no bot: give a policy file or uniform.")
        keywords["opponent"] = opponent(game)
    return keywords


def input_files(modules: Iterable[UserModule]) -> list[Path]:
    """Those that the flags name for the run to read."""
    policies = [name for name, each in KEYWORDS.items() if each.takes == "policy"]
    named = (FLAGS[name].value for name in ("game", "opponent", *policies))
    paths = [expanded(name) for name in named if name]
    paths += [file for module in modules for file in module.files]
    return [path for path in paths if os.path.isfile(path)]


def has_settings() -> bool:
    """Whether any flag describes a run, as none need do to resume one."""
    fixed = (name for name, each in KEYWORDS.items() if not each.adjustable)
    return any(map(COMMAND.given, ("solver", *fixed)))


def new_solver() -> Solver:
    game = _game()
    entry = SOLVERS[FLAGS.solver]
    keywords = _keywords(game)
    foreign = keywords.keys() - entry.cls._KEYWORDS.keys()
    foreign |= keywords.keys() & entry.preset.keys()
    if foreign:
        raise ValueError(
            f"--{min(foreign)} does not apply to --solver={FLAGS.solver}: drop it."
        )
    return entry.make(game, **keywords)


def _is_same_solver(solver: Solver, keywords: dict[str, Any]) -> bool:
    if type(solver) is not SOLVERS[FLAGS.solver].cls:
        return False
    if "variant" in solver.settings:
        named = {"variant": "cfr"} | keywords | SOLVERS[FLAGS.solver].preset
        return solver.settings["variant"] == named["variant"]
    published = all(solver.settings.get(name) == value for name, value in PAPER.items())
    if FLAGS.solver == "localomd":  # --baseline=none also gives the published one.
        return not published or "baseline" in keywords
    return published or FLAGS.solver != "localomd_paper"


def resumed_solver(path: str) -> Solver:
    """Loads a checkpoint. Flags may repeat its settings, or change adjustable ones."""
    game = _game(old_games.LenientReader) if COMMAND.given("game") else None
    solver = load(path, game, **_keywords(None))
    keywords = _keywords(solver.game)
    remedy = "drop the flag, or choose another --checkpoint"
    if COMMAND.given("solver") and not _is_same_solver(solver, keywords):
        raise ValueError(f"--solver={FLAGS.solver} contradicts {path}: {remedy}.")
    for name, value in keywords.items():
        stored = solver.settings.get(name, "no such setting")
        if reading.is_policy(value):
            agrees = reading.same_policy(stored, value)
        elif name == "features" and value != "auto" and name in solver.settings:
            agrees = feature_record.agree(
                feature_record.checked("--features", value), stored
            )
        else:
            agrees = value in (stored, "auto") or (name, value) == ("seed", -1)
        if not agrees:
            shown = "another policy" if reading.is_policy(stored) else stored
            raise ValueError(
                f"--{name}={FLAGS[name].value} contradicts {path}, which has {shown}: "
                f"{remedy}."
            )
    COMMAND.say(f"resuming {path} after {solver.iterations:,} iterations")
    return solver
