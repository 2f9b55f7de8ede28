"""The Explore page."""

from twistlab.app.explore.explorer import Explorer
from twistlab.app.web.context import Context
from twistlab.app.web.shell import Screen


def build(context: Context) -> Screen:
    explorer = Explorer(context, context.query, on_query=context.set_query)
    return Screen(explorer.main, [explorer.sidebar])
