"""The end of each curve, as a table for a paper."""

import re
import statistics
from collections.abc import Sequence

from open_spiel_localomd.compare._folder import SIGNATURE
from open_spiel_localomd.compare._points import Point, curves, values

_MATHEMATICS = re.compile(r"(?<!\\)(\$[^$]+\$)")
_CYRILLIC = re.compile(r"([\u0400-\u052f]+)")
# LaTeX's default font encoding lacks these letters and marks.
_OF_T1 = re.compile(
    r"\\(th|TH|dh|DH|dj|DJ|ng|NG|k|guil\w+|quote\w+base|textquotedbl)(?![a-zA-Z])"
)


def _number(number: float) -> str:
    mantissa, _, exponent = f"{number:#.2g}".partition("e")
    mantissa = mantissa.rstrip(".")
    return rf"{mantissa} \cdot 10^{{{int(exponent)}}}" if exponent else mantissa


def _cell(points: Sequence[Point], scale: bool) -> str:
    gaps = sorted(values(points, "nash_conv", scale))
    sign = r"\geq " if points[0].method else "" if points[0].exact else r"\leq "
    cell = f"${sign}{_number(statistics.median(gaps))}$"
    if len(gaps) == 1:
        return cell
    low, high = map(_number, (gaps[0], gaps[-1]))
    return rf"{cell} {{\scriptsize $[{low}, {high}]$}}"


def _escaped(text: str) -> str:
    from pylatexenc.latexencode import unicode_to_latex

    options = {"unknown_char_policy": "unihex", "unknown_char_warning": False}
    parts = [unicode_to_latex(part, **options) for part in _CYRILLIC.split(text)]
    parts[1::2] = (rf"{{\fontencoding{{T2A}}\selectfont {p}}}" for p in parts[1::2])
    return "".join(parts)


def _label(name: str, math: bool) -> str:
    """The braces keep a [ or a * from the line before."""
    name = " ".join(name.split())
    parts = _MATHEMATICS.split(name) if math else [name]
    parts[::2] = map(_escaped, parts[::2])
    return "{" + "".join(parts) + "}"


def _packages(body: str) -> str:
    packages = [r"\usepackage{booktabs}"]
    if "T2A" in body:
        packages.append(r"\usepackage[T2A,T1]{fontenc}")
    elif _OF_T1.search(body):
        packages.append(r"\usepackage[T1]{fontenc}")
    if r"\ensuremath" in body or r"\mathbb" in body:
        packages.append(r"\usepackage{amsmath,amssymb}")
    return " ".join(packages)


def table(points: list[Point], scale: bool, math: bool) -> str:
    """A row for each solver, and a column for each game."""
    ends = {at: _cell(curve[-1], scale) for at, curve in curves(points).items()}
    games, solvers = (list(dict.fromkeys(names)) for names in zip(*ends, strict=True))
    rows = [["Solver", *(_label(game, math) for game in games)]]
    rows += [
        [_label(s, math), *(ends.get((g, s), "--") for g in games)] for s in solvers
    ]
    heading, *body = (" & ".join(row) + r" \\" for row in rows)
    units = "with rewards in [0, 1]" if scale else "in game units"
    lines = [
        f"% Written by {SIGNATURE}. It needs {_packages(heading + ''.join(body))}.",
        f"% The final NashConv {units}: the median over seeds, and their range.",
        rf"\begin{{tabular}}{{l{'l' * len(games)}}}",
        *(r"\toprule", heading, r"\midrule", *body, r"\bottomrule"),
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"
