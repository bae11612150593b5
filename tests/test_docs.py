import importlib
import re
import runpy
import shlex
from pathlib import Path

import hydra
import nbclient
import nbformat
import pytest

from fuzzyasr.config.composing import CONF

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(DOCS.rglob("*.md"))]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


def run_examples(page):
    """Runs a page's Python blocks in order, and returns their variables."""
    blocks = re.findall(r"```python\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL)
    exec("\n".join(blocks), variables := {})
    return variables


def anchors(page):
    prose = re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)
    titles = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]


def test_the_config_reference_is_up_to_date():
    page = runpy.run_path(str(ROOT / "scripts/config_reference.py"))["page"]()
    assert re.search(r"\| `hmm.n` \| `1.0` \| .*fuzzy entropy", page)
    assert (DOCS / "reference/config.md").read_text(encoding="utf-8") == page


def test_every_link_leads_to_a_file_and_a_heading():
    for page in [*PAGES, *NOTEBOOKS]:
        for file, heading in re.findall(r"]\((?!http)([^#)]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / file if file else page
            assert target.exists(), (page, file)
            assert not heading or heading in anchors(target), (page, heading)


def test_the_overview_links_to_every_page():
    overview = (DOCS / "index.md").read_text("utf-8")
    pages = {path.relative_to(DOCS).as_posix() for path in DOCS.rglob("*.md")} - {"index.md"}
    assert not pages - set(re.findall(r"]\(([^#)]+)", overview))


def test_the_api_reference_has_every_package_that_exports_names():
    text = "".join(page.read_text("utf-8") for page in DOCS.glob("reference/api/*.md"))
    packages = {
        ".".join(path.parent.relative_to(ROOT).parts)
        for path in (ROOT / "fuzzyasr").rglob("__init__.py")
        if re.search(r"^__all__", path.read_text("utf-8"), re.MULTILINE)
    }
    assert "fuzzyasr.hmm" in packages
    assert not packages - set(re.findall(r"^::: (\S+)", text, re.MULTILINE))


def test_every_command_in_the_manual_has_known_options():
    text = "".join(page.read_text("utf-8") for page in PAGES).replace("\\\n", "")
    commands = re.findall(  # on a line of its own, or at the start of a table's cell
        r"(?m)(?:^|\| `)fuzzyasr (train|eval|tune|table|grade|audit)\b([^`&\n]*)", text
    )
    assert len(commands) > 30
    with hydra.initialize_config_dir(str(CONF), version_base="1.3"):
        for name, rest in commands:
            words = shlex.split(rest, comments=True)
            if "--multirun" in words:  # each sweep's first value
                words = [re.sub(r"=(?:\w+\()?([\w.]+),.*", r"=\1", w) for w in words[1:]]
            if "--config-dir" not in words:
                hydra.compose(name, words)


def test_each_class_in_the_table_of_papers_is_where_it_says():
    table = (DOCS / "papers.md").read_text("utf-8")
    names = re.findall(r"`([\w.]+)`", " ".join(re.findall(r"(?m)^\|.*\|(.*)\|.*\|$", table)))
    assert len(names) > 20
    for module, _, name in (each.rpartition(".") for each in names):
        places = [module] if module else ["fuzzy", "hmm", "knowledge", "models"]
        assert any(hasattr(importlib.import_module(f"fuzzyasr.{p}"), name) for p in places), name


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda p: p.stem)
def test_notebooks_run_and_draw(path, run, demo_corpus, monkeypatch):
    monkeypatch.setenv("CKPT", str(run / "model.ckpt"))
    monkeypatch.setenv("AUDIO", str(demo_corpus.splits["test"][0].path))
    notebook = nbclient.execute(nbformat.read(path, 4), cwd=str(path.parent))
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)


def test_the_hmm_examples_run():
    history = run_examples("methods/fuzzy-em.md")["model"].history
    assert history[-1] > history[0]


def test_the_decoder_examples_run():
    variables = run_examples("how-to/posteriors.md")
    assert variables["best"].text == variables["listed"].text == "GO ON"


def test_the_counter_examples_run():
    assert len(run_examples("methods/segments.md")["negatives"]) == 500


@pytest.mark.parametrize("page", ["tutorial.md", "methods/operators.md"])
def test_the_operator_examples_give_the_values_in_their_comments(page):
    variables, text = run_examples(page), (DOCS / page).read_text("utf-8")
    lines = re.findall(r"^(.*\))  # ([\d.]+(?: and [\d.]+)*)$", text, re.MULTILINE)
    assert len(lines) == 2
    for code, comment in lines:
        values = [float(value) for value in eval(f"[{code}]", variables)]
        assert values == pytest.approx([float(value) for value in comment.split(" and ")])
