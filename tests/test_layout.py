"""The package's imports run as BUILD.md's table says."""

import ast
import graphlib
import re
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "open_spiel_localomd"
FILES = [file for file in PACKAGE.rglob("*.py") if file.name != "__init__.py"]


def imported_by(file):
    """The package's own files that it imports, within functions too."""
    for node in ast.walk(ast.parse(file.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and PACKAGE.name in node.module:
            for each in node.names:
                path = PACKAGE.parent.joinpath(*node.module.split("."), each.name)
                found = (p.with_suffix(".py") for p in (path, path.parent))
                yield from [p for p in found if p.is_file()][:1]


@pytest.fixture(scope="module")
def imports():
    return {file: set(imported_by(file)) for file in FILES}


@pytest.fixture(scope="module")
def levels():
    """Each file's place in the table, from the top."""
    layout = (PACKAGE.parent / "BUILD.md").read_text("utf-8").split("## Layout")[1]
    cells = re.findall(r"^\| (`.*?) \|", layout.split("\n#")[0], re.M)
    listed = [PACKAGE / name for name in re.findall("`(.*?)`", "".join(cells))]
    assert all(path.exists() for path in listed)
    return {f: listed.index(f if f.parent == PACKAGE else f.parent) for f in FILES}


def test_a_folder_imports_only_from_those_below_it(imports, levels):
    upwards = [(f, g) for f in FILES for g in imports[f] if levels[g] < levels[f]]
    assert not upwards


def test_no_files_import_each_other_even_through_a_third(imports):
    assert set(graphlib.TopologicalSorter(imports).static_order()) == set(FILES)


@pytest.mark.parametrize(
    ("folder", "bases"),
    [("_rules", {"_runtime"}), ("_play", {"_game", "_policies", "_runtime"})],
)
def test_a_folder_stands_on_no_more_than_it_needs(imports, folder, bases):
    used = {g for f in FILES if f.parent.name == folder for g in imports[f]}
    assert {g.relative_to(PACKAGE).parts[0] for g in used} == {folder, *bases}


def test_only_legacy_speaks_of_earlier_releases():
    words = r"(?i)release \d|(earlier|older) release|\bedition\b|lenient |\bBounded\b"
    words += r"""|\["version"\] *[<>=]|get\("pruned"\)|prune=False"""
    files = (file for file in FILES if "_legacy" not in file.parts)
    assert not [f.name for f in files if re.search(words, f.read_text("utf-8"))]
