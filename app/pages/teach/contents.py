"""The HTML of the page's tabs, its table of contents and the glossary."""

from twistlab.app.components.glossary import glossary
from twistlab.app.components.text import escape
from twistlab.app.pages.teach.lesson_text import lesson_link
from twistlab.app.pages.teach.lessons import Library
from twistlab.app.pages.teach.views import ANIMATIONS

GLOSSARY = "glossary"
TABS = {
    "": "Lessons",
    "steps": "Step through",
    "lattice": "Lattice",
    "online": "Online",
    "fit": "One fit",
    "chains": "PMMH",
    GLOSSARY: "Glossary",
}


def tabs_html(current: str) -> str:
    tabs = "".join(
        f'<a href="teach{"?view=" * bool(view)}{view}" '
        f'aria-current="{"page" if view == current else "false"}">{label}</a>'
        for view, label in TABS.items()
    )
    return f'<nav class="tabs" aria-label="Teaching views">{tabs}</nav>'


def contents_html(library: Library) -> str:
    lessons = "".join(
        f'<li><b>{number}</b><div><h2><a href="{lesson_link(name)}">{escape(lesson.title)}</a></h2>'
        f"{lesson.summary}<small>{len(lesson.steps)} step{'s' * (len(lesson.steps) > 1)}</small>"
        "</div></li>"
        for number, (name, lesson) in enumerate(library.lessons.items(), 1)
    )
    views = "".join(
        f'<li><div><h2><a href="teach?view={view}">{TABS[view]}</a></h2>'
        f"<p>{animation.title}.</p></div></li>"
        for view, animation in ANIMATIONS.items()
    )
    return (
        '<div class="wide"><h1>How a particle filter learns where to look</h1>'
        '<p class="lead">Short lessons that ask you to predict, and then run the experiment. '
        "Take them in order: together they fill about an hour.</p>"
        f'<ol class="tiles">{lessons}</ol>'
        f'<h3>Or play freely</h3><ul class="tiles small">{views}</ul></div>'
    )


def glossary_html() -> str:
    terms = sorted(glossary(), key=str.casefold)
    index = "".join(
        f'<button data-jump="term-{number}">{escape(term)}</button>'
        for number, term in enumerate(terms)
    )
    entries = "".join(
        f'<section id="term-{number}" tabindex="-1"><h2>{escape(term)}</h2>'
        f"{glossary()[term]}</section>"
        for number, term in enumerate(terms)
    )
    return (
        '<div class="wide"><h1>Glossary</h1>'
        f'<nav class="index" aria-label="Terms">{index}</nav>'
        f'<div class="entries">{entries}</div></div>'
    )
