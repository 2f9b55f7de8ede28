"""How much a file may hold."""

from twistlab.engine.errors import InputError

MAX_BYTES = 50_000_000
MAX_UNPACKED_BYTES = 150_000_000
MAX_ROWS = 500_000
MAX_COLUMNS = 1_000
MAX_CELLS = 5_000_000


def check_bytes(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"The file is larger than the limit of {MAX_BYTES // 10**6} MB.")


def check_limit(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(f"The table has more than the limit of {limit:,} {what}.")


def check_shape(rows: int, columns: int = 1) -> None:
    check_limit(rows, MAX_ROWS, "rows")
    check_limit(columns, MAX_COLUMNS, "columns")
    check_limit(rows * columns, MAX_CELLS, "cells")
