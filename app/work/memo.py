"""Recent results, within a fixed amount of memory."""

from collections import OrderedDict
from collections.abc import Hashable
from inspect import isclass, isroutine
from typing import Any

import numpy as np

_OVERHEAD = 100  # bytes, roughly, of any Python object


class Memo:
    """Forgets what was used longest ago once its values hold more than `capacity` bytes."""

    def __init__(self, capacity: int) -> None:
        self._room = capacity
        self._entries: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()

    def get(self, key: Hashable) -> Any:
        if key not in self._entries:
            return None
        self._entries.move_to_end(key)
        return self._entries[key][0]

    def put(self, key: Hashable, value: Any) -> None:
        if key not in self._entries:
            size = _size(value, set())
            self._entries[key] = value, size
            self._room -= size
        while self._room < 0:
            self._room += self._entries.popitem(last=False)[1][1]


def _size(value: Any, seen: set[int]) -> int:
    """The bytes of the arrays in `value`, which outweigh all else."""
    if id(value) in seen or isroutine(value) or isclass(value):
        return 0
    seen.add(id(value))
    if isinstance(value, np.ndarray):
        objects = value.flat if value.dtype.hasobject else ()  # a user's own twists
        return _OVERHEAD + value.nbytes + sum(_size(each, seen) for each in objects)
    named = value if isinstance(value, dict) else getattr(value, "__dict__", {})
    parts = value if isinstance(value, list | tuple) else named.values()
    return _OVERHEAD + sum(_size(part, seen) for part in parts)
