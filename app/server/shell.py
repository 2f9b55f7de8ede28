"""The frame around every page."""

import asyncio
from importlib import import_module
from typing import Any

import panel as pn
import param
from bokeh.document import Document
from panel.io.resources import LOCAL_DIST
from panel.util.parameters import edit_readonly
from panel_material_ui.template.base import Page as MaterialPage

from twistlab.app.components.context import Context, Pacer, Screen, Site
from twistlab.app.components.text import Notice
from twistlab.app.server.routes import PAGES, Page
from twistlab.app.style import web_source
from twistlab.engine.errors import InputError

SIDEBAR_WIDTH = 300


class Bar(Pacer):
    """The top bar: navigation, the address, presentation mode and the theme."""

    links = param.List(doc="(path, title, takes_work) of each page.")
    current = param.String(doc="This page's path.")

    _files = "frames.js clipboard.js tab_memory.js bar.js buttons.css bar.css"


def _material_theme(primary: str, surface: str, ink: str, muted: str) -> dict[str, Any]:
    return {
        "palette": {
            "primary": {"main": primary},
            "background": {"default": surface, "paper": surface},
            "text": {"primary": ink, "secondary": muted},
        },
        "shape": {"borderRadius": 6},
        "typography": {"fontSize": 12.25, "button": {"textTransform": "none"}},
        "components": {"MuiButton": {"defaultProps": {"disableElevation": True}}},
    }


# The same colours as the variables of page.css: Material needs them as values.
_THEME = {
    "light": _material_theme("#3d4fc4", "#ffffff", "#1c2230", "#596275"),
    "dark": _material_theme("#9aa8ff", "#1a1e27", "#e6e9f0", "#a0a9bb"),
}
_FRAME_STYLES = {
    "& .header": {
        "background": "var(--tl-surface)",
        "color": "var(--tl-ink)",
        "boxShadow": "0 1px 0 var(--tl-line)",
    },
    "& .MuiToolbar-root": {"minHeight": "46px"},
    "& .sidebar": {"borderRight": "1px solid var(--tl-line)"},
    "& .main": {"background": "var(--tl-ground)", "transition": "none"},
    "& .main-scroll": {"overflowY": "auto"},
}


def visit(site: Site, page: Page) -> None:
    """Fill the current document with one visitor's copy of a page."""
    pn.extension(
        notifications=True,
        respect_explicit_sizing=True,
        disconnect_notification="The connection to twistlab was lost. Reload the page to go on.",
    )
    query = {
        key: values[-1].decode(errors="replace") for key, values in pn.state.session_args.items()
    }
    bar = Bar(
        links=[[f".{other.path}", other.title, other.takes_work] for other in PAGES],
        current=f".{page.path}",
        sizing_mode="stretch_width",
    )
    document = pn.state.curdoc
    assert document is not None
    # Unset, it is a CDN in a visit that is built anew because its page was slow to connect.
    document.template_variables["dist_url"] = LOCAL_DIST
    context = Context(site, query, bar)
    pn.state.onload(context.open)
    try:
        screen = import_module(page.module).build(context)
    except InputError as error:
        screen = Screen(Notice(str(error), kind="error"))
    _frame(bar, screen).server_doc(document, title=f"{page.title} · twistlab", location=False)
    root: Any = document.roots[0]
    root.data._custom_theme = ["Axis"]  # page.css styles the axes, more tightly than Material

    def close(_session: object) -> None:
        context.close()
        asyncio.get_running_loop().call_soon(_forget, document)

    document.on_session_destroyed(close)


def _forget(document: Document) -> None:
    """Panel's own clean-up, which runs first, leaves one entry per visit in its table of views."""
    views = pn.state._views
    for key in [key for key, (_, _, owner, _) in views.items() if owner is document]:
        del views[key]


def _frame(bar: Bar, screen: Screen) -> MaterialPage:
    main: Any = pn.panel(screen.main)
    main.margin = 10
    sidebar = pn.Column(*screen.sidebar, sizing_mode="stretch_width", margin=(2, 14, 10, 14))
    frame = MaterialPage(
        header=[bar],
        main=[main],
        sidebar=[sidebar] if screen.sidebar else [],
        sidebar_width=SIDEBAR_WIDTH,
        sidebar_resizable=False,
        busy_indicator=None,
        theme_toggle=False,
        theme_config=_THEME,
        sx=_FRAME_STYLES,
        raw_css=[web_source("page.css")],
    )
    # Left linked, every event of any visitor would walk all the models of every open page.
    with edit_readonly(frame):
        frame.busy = False
    return frame
