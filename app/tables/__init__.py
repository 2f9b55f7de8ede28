"""Reading people's data files, and writing tables that spreadsheets open safely."""

from twistlab.app.tables.dataset import Dataset
from twistlab.app.tables.export import to_csv
from twistlab.app.tables.limits import MAX_BYTES, MAX_COLUMNS, MAX_ROWS
from twistlab.app.tables.options import Ambiguity, ReadOptions
from twistlab.app.tables.reading import read_table
from twistlab.app.tables.table import Table
from twistlab.engine.data import TRANSFORMS

__all__ = [
    "MAX_BYTES",
    "MAX_COLUMNS",
    "MAX_ROWS",
    "TRANSFORMS",
    "Ambiguity",
    "Dataset",
    "ReadOptions",
    "Table",
    "read_table",
    "to_csv",
]
