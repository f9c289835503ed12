"""The guide to warnings quotes words that netsim still prints, and the glossary can be looked up."""

import ast
import re
from collections.abc import Iterator

from support import ROOT

from viz.pages.terms import meanings

VARIES = "…"  # stands in a quotation for the part of a warning that is filled in


def strings_in(source: str) -> Iterator[str]:
    """Each string of a module but its docstrings. The parser joins wrapped ones, and cuts f-strings at their fields."""
    nodes = list(ast.walk(ast.parse(source)))
    docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
    for node in nodes:
        if isinstance(node, ast.Constant) and isinstance(node.value, str) and node not in docstrings:
            yield node.value


def test_each_quoted_warning_is_in_the_source():
    guide = (ROOT / "docs/guides/warnings.md").read_text(encoding="utf-8")
    prose = re.sub("`[^`\n]*`", "", guide.partition("## Find yours")[2])
    quotations = re.findall('"([^"\n]+)"', prose)
    fragments = [part.strip() for quotation in quotations for part in quotation.split(VARIES)]
    sources = (path.read_text(encoding="utf-8") for path in (ROOT / "netsim").rglob("*.py"))
    strings = "\n".join(string for source in sources for string in strings_in(source))

    assert len(quotations) > 100
    assert [fragment for fragment in fragments if fragment not in strings] == []


def test_the_glossary_has_each_term_once_and_in_order():
    glossary = (ROOT / "docs/reference/glossary.md").read_text(encoding="utf-8")
    terms = [term.lower() for term in re.findall("^## (.*)", glossary, re.MULTILINE)]

    assert {"arl", "cusum"} <= set(terms)
    assert terms == sorted(set(terms))


def test_a_report_explains_the_two_chances_of_the_bounds_as_the_manual_does():
    method = (ROOT / "docs/background/method.md").read_text(encoding="utf-8")
    in_the_manual = dict(re.findall(r"^\| (q.) \| The (.*) \|$", method, re.MULTILINE))

    assert meanings(["q₊", "q₋"]) == {symbol: f"the {words}" for symbol, words in in_the_manual.items()}
