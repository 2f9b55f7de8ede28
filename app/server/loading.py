"""Imports a page at its first visit, a library at a time, with others served in between.

Not in a thread: Panel and Bokeh use whichever of these libraries they find in `sys.modules`, and
would find one that is half imported.
"""

import asyncio
import sys
from contextlib import suppress
from importlib import import_module

from twistlab.app.components.context import make_way
from twistlab.app.server.routes import Page
from twistlab.app.work.pool import Pool, Priority

_FONTS = "matplotlib.font_manager"


class Loader:
    def __init__(self, pool: Pool) -> None:
        self._pool, self._one_at_a_time = pool, asyncio.Lock()

    async def load(self, page: Page) -> None:
        if page.module in sys.modules:
            return
        async with self._one_at_a_time:
            for name in (name for name in page.libraries if name not in sys.modules):
                # An optional one may be absent. Any real fault comes up again in the page's import.
                with suppress(Exception):
                    if name == _FONTS:
                        # Its first import on a machine lists the fonts, which takes seconds.
                        command = f"import {name}"
                        await self._pool.run(exec, command, {}, priority=Priority.PICTURE)
                    import_module(name)
                await make_way()
            import_module(page.module)
            await make_way()
