"""Work that the strategies of a sweep have in common, done once in each process.

Arguments are compared by their contents, since a worker gets its own copy with every task.
"""

from collections.abc import Callable, Sequence
from dataclasses import is_dataclass
from functools import wraps
from hashlib import blake2b
from typing import Any, TypeVar, TypeVarTuple
from weakref import WeakKeyDictionary

import numpy as np

_Arguments = TypeVarTuple("_Arguments")
_Value = TypeVar("_Value")

_MOST_BYTES = 64_000_000
_MOST_RESULTS = 256

_kept: dict[tuple[object, bytes], tuple[Any, int]] = {}
_large: dict[object, tuple[bytes, Any]] = {}
_digests: WeakKeyDictionary[object, bytes] = WeakKeyDictionary()


def shared(function: Callable[[*_Arguments], _Value]) -> Callable[[*_Arguments], _Value]:
    """Keep a pure function's latest results, as far as memory allows. Nobody may change them.

    Arguments and results are arrays, numbers, and tuples and frozen dataclasses of those. A result
    too large to keep among the rest is kept alone, until this function next has to compute.
    """

    @wraps(function)
    def recall(*arguments: *_Arguments) -> _Value:
        key = recall, _digest(arguments)
        value: _Value
        if key in _kept:
            value, _ = _kept[key] = _kept.pop(key)
        elif recall in _large and _large[recall][0] == key[1]:
            value = _large[recall][1]
        else:
            _large.pop(recall, None)
            value = function(*arguments)
            if (size := _measure(value)) > _MOST_BYTES / 2:
                _large[recall] = key[1], value
                return value
            _kept[key] = value, size
            while len(_kept) > _MOST_RESULTS or sum(n for _, n in _kept.values()) > _MOST_BYTES:
                del _kept[next(iter(_kept))]
        return value

    return recall


def release_large() -> None:
    """Give back the memory of the large results when this process has no more use for them."""
    _large.clear()


def _digest(value: object) -> bytes:
    if isinstance(value, tuple):
        return blake2b(b";".join(map(_digest, value))).digest()
    if not is_dataclass(value):
        return _spell(value)
    if value not in _digests:  # a model has thousands of parts, and serves many calls
        parts = (_digest(p) if is_dataclass(p) else _spell(p) for p in _list_parts(value))
        _digests[value] = blake2b(b";".join([type(value).__name__.encode(), *parts])).digest()
    return _digests[value]


def _spell(value: object) -> bytes:
    """Return bytes that only an equal value has."""
    if isinstance(value, np.ndarray):
        return f"{value.shape}{value.dtype.str}".encode() + value.tobytes()
    if parts := _list_parts(value):
        return b"%b(%b)" % (type(value).__name__.encode(), b",".join(map(_spell, parts)))
    return repr(value).encode()


def _measure(value: object) -> int:
    """Return the bytes of all the arrays within a value."""
    return value.nbytes if isinstance(value, np.ndarray) else sum(map(_measure, _list_parts(value)))


def _list_parts(value: object) -> Sequence[object]:
    if isinstance(value, tuple):
        return value
    return [getattr(value, name) for name in getattr(value, "__dataclass_fields__", ())]
