"""Results that are kept for as long as their argument lives."""

from collections.abc import Callable
from functools import wraps
from typing import TypeVar
from weakref import WeakKeyDictionary

Key = TypeVar("Key")
Value = TypeVar("Value")


def remembered(function: Callable[[Key], Value]) -> Callable[[Key], Value]:
    """The result must not refer to the argument, or neither would ever be freed."""
    known = WeakKeyDictionary[Key, Value]()

    @wraps(function)
    def recall(key: Key) -> Value:
        if key not in known:
            known[key] = function(key)
        return known[key]

    return recall
