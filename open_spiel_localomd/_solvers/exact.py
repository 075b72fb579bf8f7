"""The solvers that use a game's exact utilities."""

import functools
import math
from typing import Any

import numpy as np

from open_spiel_localomd._exact import cfr
from open_spiel_localomd._exact.local_omd import RestartedLocalOMD
from open_spiel_localomd._exact.user_step import StepError, UserMethod
from open_spiel_localomd._policies.tables import Fixed
from open_spiel_localomd._runtime import checks
from open_spiel_localomd._solvers.keywords import Keyword
from open_spiel_localomd._solvers.on_form import KEYWORDS, FormSolver, MakeLearner
from open_spiel_localomd._solvers.registry import SOLVERS, UNLISTED, Entry

_EXPONENTS = "alpha", "beta", "gamma"
_any = functools.partial(checks.up_to, least=-math.inf, most=math.inf)
_gamma = functools.partial(checks.up_to, most=15)  # Or the average's weights overflow.


def _function(name: str, value: Any) -> Any:
    raise TypeError(f"{name} must be a function, not {value!r}.")


class ExactLocalOMDSolver(FormSolver):
    """Solves a game that can be walked, in the place of OpenSpiel's CFR solvers.

    An iteration gives each player one local step on its exact utilities. The method is
    ours, and the paper's theorems do not cover it.

    >>> import pyspiel
    >>> solver = ExactLocalOMDSolver(pyspiel.load_game("kuhn_poker"))
    >>> solver.run_until(nash_conv=1e-12)
    True
    >>> solver.iterations < 500
    True

    The game must be turn-based, have perfect recall, and be within `max_nodes`. It
    may be given as a `SequenceForm`.
    """

    def _make_learner(self) -> MakeLearner:
        return RestartedLocalOMD


class ExactCFRSolver(FormSolver):
    """CFR or one of its successors, on the arrays of `ExactLocalOMDSolver`.

    `variant` is "cfr", "cfr_plus" or "dcfr", whose iterates are those of OpenSpiel's
    solvers, or one of the later ones below.

    >>> import pyspiel
    >>> solver = ExactCFRSolver(pyspiel.load_game("kuhn_poker"), variant="cfr_plus")
    >>> solver.run(1000)
    >>> solver.nash_conv() < 0.001
    True
    """

    _KEYWORDS = {  # noqa: RUF012
        **KEYWORDS,
        "variant": Keyword(
            str,
            "The rule of exact_cfr. By default cfr, or dcfr if an exponent is given.",
            tuple(cfr.VARIANTS),
        ),
        "alpha": Keyword(
            float, "DCFR's exponent for positive regrets: 1.5.", check=_any
        ),
        "beta": Keyword(float, "DCFR's exponent for negative regrets: 0.", check=_any),
        "gamma": Keyword(float, "DCFR's exponent for the average: 2.", check=_gamma),
    }
    _POSITIONAL = ("variant",)

    def _make_learner(self) -> MakeLearner:
        settings = self._settings
        given = {n: settings[n] for n in _EXPONENTS if settings[n] is not None}
        name = settings["variant"] = settings["variant"] or ("dcfr" if given else "cfr")
        if given and name != "dcfr":
            raise ValueError(
                f"Only dcfr has {min(given)}: drop it, or use variant='dcfr'."
            )
        variant = cfr.VARIANTS[name]._replace(**given)
        if name == "dcfr":
            settings |= {each: getattr(variant, each) for each in _EXPONENTS}
        return functools.partial(cfr.LEARNERS.get(name, cfr.CFR), variant=variant)

    def cumulative_regrets(self, by_player: bool = False) -> dict[Any, Any]:
        """{information state: {action: regret}}, in game units.

        They are as the variant keeps them, after any discount or cut at 0. A locked or
        forced action has 0. `by_player` gives such a dict for each player.
        """
        infosets = self._form._needed_tree("cumulative_regrets()").infosets
        with self._lock:
            regrets = self._learner.game.unit * self._learner.learned["regrets"]
        table = Fixed(infosets, self._in_form(regrets, np.zeros(len(self._held))))
        return table.by_player() if by_player else table.by_string(self._form._players)


class ExactSolver(FormSolver):
    """An exact method of your own, compiled by Numba.

    In iteration t, each player in turn goes over its information sets from the leaves
    up, and calls `step(strategy, utility, memory, t)` at each that has a choice.
    `utility` has the actions' counterfactual values in game units. The step moves
    `strategy` in place, and returns the set's value, which its parent gets.
    `memory[k, a]` starts at 0, and is kept. This is CFR+:

    >>> import pyspiel
    >>> def step(strategy, utility, memory, t):
    ...     value = (strategy * utility).sum()
    ...     memory[0] = np.maximum(memory[0] + utility - value, 0)
    ...     total = memory[0].sum()
    ...     for a in range(len(strategy)):
    ...         strategy[a] = memory[0, a] / total if total else 1 / len(strategy)
    ...     return value
    >>> solver = ExactSolver(pyspiel.load_game("kuhn_poker"), step)
    >>> solver.run_until(nash_conv=0.001)
    True
    """

    _KEYWORDS = {  # noqa: RUF012
        **KEYWORDS,
        "step": Keyword(None, "The function above.", check=_function, takes="function"),
        "memory": Keyword(
            None,
            "How many numbers it keeps for each action.",
            check=checks.integer,
            default=1,
        ),
        "weight": Keyword(
            None,
            "Iteration t's weight in the average is weight(t), or else t.",
            check=_function,
            takes="function",
        ),
    }
    _POSITIONAL = "step", "memory", "weight"
    _IS_RAW = True

    def _make_learner(self) -> MakeLearner:
        step, slots, weight = (self._settings[name] for name in self._POSITIONAL)
        return functools.partial(UserMethod, step=step, slots=slots, weight=weight)

    def _advance(self, rounds: int) -> None:
        try:
            super()._advance(rounds)
        except StepError as error:
            form = self._seats.form if self._seats else self._form
            row = self._learner.game.rows[error.sequence]
            where = form._in_words(form._sets.records["first"].searchsorted(row))
            raise ValueError(f"{error}, at the {where}.") from error.__cause__


UNLISTED["exact_step"] = Entry(ExactSolver)
SOLVERS["exact_localomd"] = Entry(ExactLocalOMDSolver)
SOLVERS["exact_cfr"] = Entry(ExactCFRSolver)
for _variant in sorted(cfr.VARIANTS.keys() - {"cfr"}):
    _make = functools.partial(ExactCFRSolver, variant=_variant)
    SOLVERS[f"exact_{_variant}"] = Entry(_make)
