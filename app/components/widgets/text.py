"""Text on a page.

Anything a user wrote (file, column and parameter names, error messages that quote them) goes in
`Text` or `Notice`, or through `escape` into HTML of our own. Never put it in Markdown or a table's
header: those run it as HTML.
"""

from html import escape
from typing import Any

import panel as pn
import param
from markdown_it import MarkdownIt

from twistlab.app.components.widgets.component import Component
from twistlab.app.style import web_source

__all__ = ["Notice", "Text", "escape", "markdown_to_html", "prose"]

_MARKDOWN = MarkdownIt("commonmark", {"html": False}).enable("table").disable("image")


class Text(Component):
    """Plain text, which takes no room while empty. Set `.text` to change it."""

    text = param.String()
    kind: Any = param.Selector(
        objects=["body", "muted", "heading", "code", "info", "good", "warning", "error"]
    )

    _files = "text.js text.css"

    def __init__(self, text: str = "", **options: Any) -> None:
        super().__init__(text=text, **{"sizing_mode": "stretch_width"} | options)


class Notice(Text):
    """A boxed message that screen readers announce. `kind`: info, good, warning or error."""

    def __init__(self, text: str = "", kind: str = "warning", **options: Any) -> None:
        super().__init__(text, kind=kind, **options)


def markdown_to_html(source: str) -> str:
    """Markdown without raw HTML or images, so it can run nothing and fetch nothing."""
    return str(_MARKDOWN.render(source))


def prose(source: str, **options: Any) -> pn.pane.HTML:
    """Our own Markdown in the house style. To change it: `.object = markdown_to_html(...)`."""
    defaults = {"sizing_mode": "stretch_width", "margin": 0}
    return pn.pane.HTML(
        markdown_to_html(source), stylesheets=[web_source("prose.css")], **defaults | options
    )
