"""Imports run one way between the package's folders."""

import ast
import collections
import graphlib
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "open_spiel_localomd"


@pytest.fixture(scope="module")
def imports():
    """The folders that each folder imports from, within functions too."""
    found = collections.defaultdict(set)
    for file in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and PACKAGE.name in node.module:
                for each in node.names:
                    path = PACKAGE.parent.joinpath(*node.module.split("."), each.name)
                    folder = next(p for p in (path, *path.parents) if p.is_dir())
                    found[file.parent].update({folder} - {file.parent})
    return found


def test_no_folders_import_each_other_even_through_a_third(imports):
    order = list(graphlib.TopologicalSorter(imports).static_order())
    assert order[0] == PACKAGE / "_runtime"


def test_the_rules_know_no_game_and_no_solver(imports):
    assert imports[PACKAGE / "_rules"] == {PACKAGE / "_runtime"}


def test_only_the_two_readers_of_archives_know_of_older_files():
    files = (f for f in PACKAGE.rglob("*.py") if "_legacy" not in f.parts)
    knowing = {f.name for f in files if "._legacy" in f.read_text("utf-8")}
    assert knowing == {"__init__.py", "base.py", "policy.py", "table_policy.py"}
