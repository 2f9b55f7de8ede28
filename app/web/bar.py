"""The top bar: navigation, the address, presentation mode and the theme."""

import param

from twistlab.app.web.component import Component, script, stylesheet


class Bar(Component):
    links = param.List(doc="(path, title) of each page.")
    current = param.String(doc="This page's path.")
    query = param.String(None, allow_None=True, doc="The page's part of the URL, once it has one.")
    frame = param.Integer(0, doc="The last frame sent.")
    painted = param.Integer(0, doc="The last frame that the browser has painted.")

    _esm = script("clipboard.js") + script("bar.js")
    _stylesheets = [stylesheet("buttons.css"), stylesheet("bar.css")]  # noqa: RUF012
