"""The manual and the docstrings are complete, their examples run, and their links resolve."""

import dataclasses
import doctest
import inspect
import json
import re
from pathlib import Path

import pytest

import qiskit_dpss

ROOT = Path(__file__).parents[1]
ALIASES = [name for name in qiskit_dpss.__all__ if name.endswith("Like") or name == "Estimate"]
OBJECTS = [name for name in qiskit_dpss.__all__ if name not in ALIASES]
PAGES = [
    page
    for pattern in ("*.md", "docs/**/*.md", "tutorials/*.ipynb")
    for page in sorted(ROOT.glob(pattern))
    if "_build" not in page.relative_to(ROOT).parts
]


def markdown(page):
    text = page.read_text("utf-8")
    if page.suffix == ".ipynb":
        cells = json.loads(text)["cells"]
        return "\n".join("".join(c["source"]) for c in cells if c["cell_type"] == "markdown")
    return text


def label(page):
    return page.relative_to(ROOT).as_posix()


def test_the_reference_has_every_public_name_once():
    text = "\n".join(markdown(page) for page in ROOT.glob("docs/reference/*.md"))
    entries = re.findall(r"(?:auto\w+::|py:type}) qiskit_dpss\.(\w+)$", text, re.M)
    assert sorted(entries) == sorted(qiskit_dpss.__all__)


@pytest.mark.parametrize("name", OBJECTS)
def test_public_objects_have_an_example(name):
    assert doctest.DocTestParser().get_examples(getattr(qiskit_dpss, name).__doc__)


def test_every_alias_in_a_public_signature_can_be_imported():
    signatures = " ".join(str(inspect.signature(getattr(qiskit_dpss, name))) for name in OBJECTS)
    assert set(re.findall(r"\w+Like\b", signatures)) - {"ArrayLike", "PathLike"} <= set(ALIASES)


@pytest.mark.parametrize("name", OBJECTS)
def test_help_explains_every_argument(name):
    item = getattr(qiskit_dpss, name)
    if not (dataclasses.is_dataclass(item) or name in ("Peak", "EstimationJob")):  # results
        for argument in inspect.signature(item).parameters:
            assert re.search(rf"^ +{argument}: ", item.__doc__, re.M), argument


@pytest.mark.filterwarnings("ignore:The class .* is deprecated")  # those that qiskit-finance uses
@pytest.mark.parametrize("page", [p for p in PAGES if "```pycon" in markdown(p)], ids=label)
def test_examples_in_the_docs(page, monkeypatch):
    monkeypatch.chdir(ROOT)
    text = "\n".join(re.findall(r"```pycon\n(.*?)```", markdown(page), re.S))
    if "qiskit_finance" in text:
        pytest.importorskip("qiskit_finance")
    examples = doctest.DocTestParser().get_doctest(text, {}, page.name, str(page), 0)
    results = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(examples)
    assert results.attempted
    assert not results.failed


@pytest.mark.parametrize("page", PAGES, ids=label)
def test_links_resolve(page):
    prose = re.sub(r"```.*?```", "", markdown(page), flags=re.S)
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", markdown(target), re.M)
            anchors = [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
            assert anchor in anchors, f"{path}#{anchor}"
