"""The games on which the exact solvers are measured."""

import collections
import itertools
import random
from collections.abc import Iterator
from typing import Any

import pyspiel
from common import NO_LIMIT, OTHERS, SEVEN


def poker(ranks: int) -> str:
    """Leduc's betting, with another deck."""
    return OTHERS["limit poker"].replace("numRanks=4", f"numRanks={ranks}")


def goofspiel(cards: int, order: str = "descending") -> str:
    return f"goofspiel(num_cards={cards},imp_info=True,points_order={order})"


RIVER = (
    "universal_poker(betting=nolimit,numPlayers=2,numRounds=1,blind=500 500,"
    "firstPlayer=1 1,numSuits=4,numRanks=13,numHoleCards=2,numBoardCards=5 0,"
    "stack=5000 5000,bettingAbstraction=fcpa,boardCards=7s9h9cTc2d)"
)
TWELVE = {
    "Leduc": "leduc_poker",
    "goofspiel 5": goofspiel(5),
    "battleship 2x2": SEVEN["battleship 2x2"],
    "poker, 5 ranks": poker(5),
    "no-limit poker": NO_LIMIT,
    "liars_dice": "liars_dice",
    "poker, 10 ranks": poker(10),
    "hold'em river": RIVER,
    "oshi_zumo": OTHERS["oshi_zumo"],
    "battleship 3x2": OTHERS["battleship 3x2"].replace("num_shots=2", "num_shots=3"),
    "liars_dice, 2 dice of 3 sides": "liars_dice(numdice=2,dice_sides=3)",
    "goofspiel 6": goofspiel(6),
}
# No constant was chosen on these, but for how soon S settles, on the last two.
UNSEEN = {
    "Leduc, suits alike": "leduc_poker(suit_isomorphism=True)",
    "poker, 3 raises": poker(4).replace("maxRaises=2 2", "maxRaises=3 3"),
    "goofspiel 4, random": goofspiel(4, "random"),
    "goofspiel 5, ascending": goofspiel(5, "ascending"),
    "liars_dice, by quantity": "liars_dice(dice_sides=5,bidding_rule=reset-quantity)",
    "oshi_zumo, 7 coins": "oshi_zumo(coins=7,size=2,horizon=5)",
    "blotto": "blotto(coins=10,fields=4)",
    "dark_hex 3x2": "dark_hex(num_rows=3,num_cols=2,gameversion=adh)",
}


def _betting(state: pyspiel.State, hands: tuple[int, int], seen: Any) -> Iterator[str]:
    """The lines of a Gambit file after a deal. `seen` numbers its sets and outcomes."""
    player = state.current_player()
    known = seen[player]
    if state.is_terminal():
        value = state.returns()[0]
        outcome = known.setdefault(value, len(known) + 1)
        yield f't "" {outcome} "" {{ {value} {-value} }}'
        return
    key = f"{hands[player]} {state.history()[4:]}"
    actions = " ".join(f'"{action}"' for action in state.legal_actions())
    number = known.setdefault(key, len(known) + 1)
    yield f'p "" {player + 1} {number} "{key}" {{ {actions} }} 0'
    for action in state.legal_actions():
        yield from _betting(state.child(action), hands, seen)


def _river(size: int) -> pyspiel.Game:
    """The last round of no-limit hold'em, between two ranges of random hands."""
    root = pyspiel.load_game(RIVER).new_initial_state()
    pairs = list(itertools.combinations(root.legal_actions(), 2))
    draws = random.Random(0)
    first, second = (draws.sample(pairs, size) for _ in range(2))
    lines: list[str] = []
    seen: Any = collections.defaultdict(dict)
    deals = 0
    for i, j in itertools.product(range(size), repeat=2):
        if len({*first[i], *second[j]}) == 4:
            state = root.clone()
            for card in first[i] + second[j]:
                state.apply_action(card)
            lines += _betting(state, (i, j), seen)
            deals += 1
    odds = " ".join(f'"{deal}" 1/{deals}' for deal in range(deals))
    head = ['EFG 2 R "river" { "A" "B" }', f'c "" 1 "" {{ {odds} }} 0']
    return pyspiel.load_efg_game("\n".join([*head, *lines, ""]))


def load(text: str) -> pyspiel.Game:
    if text == RIVER:
        return _river(80)
    game = pyspiel.load_game(text)
    is_in_turns = game.get_type().dynamics == pyspiel.GameType.Dynamics.SEQUENTIAL
    return game if is_in_turns else pyspiel.convert_to_turn_based(game)
