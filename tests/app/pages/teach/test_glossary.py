"""Every help mark in the app opens an entry."""

import ast
import inspect
import re
from pathlib import Path

import twistlab.app
from twistlab.app.components.widgets import cards
from twistlab.app.components.widgets.glossary import glossary
from twistlab.app.pages.teach.page import glossary_html
from twistlab.assets import ASSETS

#: Where `term` stands among the arguments of each function that takes one.
POSITIONS = {
    name: list(inspect.signature(function).parameters).index("term")
    for name, function in inspect.getmembers(cards, inspect.isfunction)
    if "term" in inspect.signature(function).parameters and name != "card"
}


def terms_in(node):
    if isinstance(node, ast.keyword) and node.arg == "term":
        yield node.value
    if isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == "term":
        yield node.value
    if isinstance(node, ast.Call) and (name := ast.unparse(node.func)) in POSITIONS:
        yield from node.args[POSITIONS[name] :][:1]


def test_every_help_mark_has_an_entry():
    used = {
        term.value
        for path in Path(twistlab.app.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        for term in terms_in(node)
        if isinstance(term, ast.Constant) and term.value
    }
    assert {"Twist", "Lattice", "Log-likelihood estimate"} <= used <= glossary().keys()


def test_each_term_is_defined_once_and_is_in_the_glossarys_view():
    source = (ASSETS / "glossary.md").read_text(encoding="utf-8")
    assert re.findall(r"^## (.+)$", source, re.MULTILINE) == list(glossary())
    assert all(len(entry) > 80 and entry in glossary_html() for entry in glossary().values())
