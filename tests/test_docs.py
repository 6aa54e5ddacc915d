"""The manual and the docstrings are complete, and their examples run."""

import dataclasses
import doctest
import inspect
import re
from pathlib import Path

import pytest

import qiskit_dpss

ROOT = Path(__file__).parents[1]
ALIASES = [name for name in qiskit_dpss.__all__ if name.endswith("Like") or name == "Estimate"]


@pytest.mark.parametrize("name", [name for name in qiskit_dpss.__all__ if name not in ALIASES])
def test_public_objects_have_an_example_and_a_reference_entry(name):
    assert doctest.DocTestParser().get_examples(getattr(qiskit_dpss, name).__doc__)
    assert re.search(rf"qiskit_dpss\.{name}$", (ROOT / "docs/api.md").read_text("utf-8"), re.M)


def test_every_alias_in_a_public_signature_can_be_imported():
    public = (getattr(qiskit_dpss, name) for name in set(qiskit_dpss.__all__) - set(ALIASES))
    signatures = " ".join(str(inspect.signature(item)) for item in public)
    assert set(re.findall(r"\w+Like\b", signatures)) - {"ArrayLike", "PathLike"} <= set(ALIASES)


@pytest.mark.parametrize("name", [name for name in qiskit_dpss.__all__ if name not in ALIASES])
def test_help_explains_every_argument(name):
    item = getattr(qiskit_dpss, name)
    if not (dataclasses.is_dataclass(item) or name in ("Peak", "EstimationJob")):  # results
        for argument in inspect.signature(item).parameters:
            assert re.search(rf"^ +{argument}: ", item.__doc__, re.M), argument


PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if "```pycon" in page.read_text("utf-8")
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_in_the_docs(page):
    text = "\n".join(re.findall(r"```pycon\n(.*?)```", page.read_text("utf-8"), re.S))
    examples = doctest.DocTestParser().get_doctest(text, {}, page.name, str(page), 0)
    results = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(examples)
    assert results.attempted
    assert not results.failed
