"""The manual's Python runs, and its links lead somewhere."""

import re
from pathlib import Path

import nbclient
import nbformat
import pytest
from copies import copy_of_package

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def snippets(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


@pytest.mark.parametrize("page", [*filter(snippets, PAGES)], ids=lambda page: page.name)
def test_a_pages_snippets_run_one_after_another(page, script, tmp_path):
    code = "\n".join([*snippets(page), "print('ran')"])
    (tmp_path / "page.py").write_text(code, "utf-8")
    assert script("page.py").endswith("ran\n")


def test_the_notebook_runs_and_draws_its_plots(tmp_path):
    notebook = nbformat.read(ROOT / "python_examples" / "tour.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=tmp_path)
    outputs = [each for cell in notebook.cells for each in cell.get("outputs", [])]
    assert sum("image/png" in each.get("data", {}) for each in outputs) == 4


def test_the_rate_in_build_md_learns_once_it_is_added_as_told(python, tmp_path):
    package = copy_of_package(tmp_path)
    with open(package / "_rules/rates.py", "a", encoding="utf-8") as file:
        file.writelines([*snippets(ROOT / "BUILD.md"), 'RATES["cautious"] = Cautious'])
    with open(package / "_rules/regularizers.py", "a", encoding="utf-8") as file:
        file.write('REGULARIZERS["own"] = Tsallis()')
    flags = "--rate=cautious", "--regularizer=own", "--seed=0", "--game=kuhn_poker"
    python("-m", package.name, *flags, "--iterations=10", "--checkpoint=run")
    out = python("-m", package.name, "--checkpoint=run")
    assert float(re.findall(r"NashConv (\S+)", out)[-1]) < 0.05


@pytest.mark.parametrize(
    "page", [*PAGES, ROOT / "BUILD.md"], ids=lambda page: page.name
)
def test_links_lead_to_files_and_headings(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text("utf-8")):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            slugs = [
                re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings
            ]
            assert anchor in slugs, link
