"""Reads Gambit's strategic-form format, as a tree in which nobody sees the others."""

from decimal import Decimal

import pyspiel

from open_spiel_localomd._game.text.handover import Handover
from open_spiel_localomd._game.text.tokens import Tokens

MOST_PROFILES = 10_000_000


def _strategies(tokens: Tokens, players: int) -> list[list[str]]:
    """Each player's labels. A header that promises too much is refused first."""
    tokens.expect("{", "before the strategies")
    listed: list[list[str] | int] = []
    while len(listed) < players:
        if tokens.next == "{":
            listed.append(tokens.labels("strategies"))
        else:
            listed.append(tokens.integer(f"the strategies of player {len(listed) + 1}"))
    tokens.expect("}", f"after the strategies of all {players} players")
    profiles = 1
    for each in listed:
        profiles *= each if isinstance(each, int) else len(each)
        if not profiles:
            tokens.fail("a player has no strategy")
        if profiles > len(tokens.text) - tokens.place:
            tokens.fail(
                "the header promises more strategy profiles than the rest of the file "
                "can hold, so it may be truncated"
            )
    if profiles > MOST_PROFILES:
        tokens.fail(f"a game may have at most {MOST_PROFILES:,} strategy profiles")
    return [
        [str(n + 1) for n in range(each)] if isinstance(each, int) else each
        for each in listed
    ]


def _leaves(tokens: Tokens, out: Handover, players: int, profiles: int) -> list[str]:
    """A leaf for each profile, with the first player's strategy varying fastest."""
    if not tokens.skip("{"):
        return [
            out.leaf("", [tokens.number("a payoff") for _ in range(players)])
            for _ in range(profiles)
        ]
    outcomes = [out.leaf("", [Decimal(0)] * players)]
    leaves = []
    while tokens.skip("{"):
        outcomes.append(out.leaf(tokens.label() or "", tokens.payoffs(players)))
    tokens.expect("}", "after the outcomes")
    for _ in range(profiles):
        place = tokens.place
        number = tokens.integer("an outcome's number")
        if number >= len(outcomes):
            tokens.fail(f"there is no outcome {number}, of {len(outcomes) - 1}", place)
        leaves.append(outcomes[number])
    return leaves


def read(text: str, path: object) -> pyspiel.Game:
    tokens = Tokens(text, path)
    names = tokens.header("NFG", "1")
    out = Handover(tokens, names)
    players = len(names)
    strategies = _strategies(tokens, players)
    tokens.label()  # A comment.
    strides = [1]
    for own in strategies:
        strides.append(strides[-1] * len(own))
    if strides[-1] * players > 4 * MOST_PROFILES:
        tokens.fail(f"a game may have at most {4 * MOST_PROFILES:,} payoffs")
    leaves = _leaves(tokens, out, players, strides[-1])
    tokens.finish("last strategy profile")

    sets = [out.decision(p, 1, "", own) for p, own in enumerate(strategies)]
    out.depth = players
    waiting = [(0, 0)]
    while waiting:
        player, profile = waiting.pop()
        if player == players:
            out.add(leaves[profile])
            continue
        out.add(sets[player])
        choices = reversed(range(len(strategies[player])))
        waiting += ((player + 1, profile + n * strides[player]) for n in choices)
    return out.game()
