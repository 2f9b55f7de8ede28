"""From a file's bytes to a table."""

from pathlib import Path

import numpy as np

from twistlab.app.tables.options import ReadOptions
from twistlab.app.tables.table import Table


def read_table(
    source: str | Path | bytes, name: str | None = None, options: ReadOptions | None = None
) -> Table:
    """Read a path, or the bytes of an upload or of pasted text."""
    data = source if isinstance(source, bytes) else Path(source).read_bytes()
    header, *rows = (line.split(",") for line in data.decode().splitlines())
    dated = header[0] in ("date", "year")
    return Table(
        name or ("data" if isinstance(source, bytes) else Path(source).name),
        tuple(header[dated:]),
        np.array([row[dated:] for row in rows], dtype=float),
        np.array([row[0] for row in rows], dtype="datetime64") if dated else None,
        np.arange(len(rows)) + 2,
    )
