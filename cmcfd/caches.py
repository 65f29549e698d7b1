"""Results that are kept for as long as their argument lives."""

from collections.abc import Callable
from functools import wraps
from typing import TYPE_CHECKING, Any, TypeVar
from weakref import WeakKeyDictionary

Key = TypeVar("Key")
Value = TypeVar("Value")

if TYPE_CHECKING:
    from functools import cached_property as cached_property
else:

    class cached_property:
        """As that of ``functools``, without the lock that Python 3.11 takes for each new value."""

        def __init__(self, function: Callable[[Any], Any]) -> None:
            self.func, self.name, self.__doc__ = function, function.__name__, function.__doc__

        def __get__(self, instance: Any, owner: type | None = None) -> Any:
            if instance is None:
                return self
            value = instance.__dict__[self.name] = self.func(instance)
            return value


def remembered(function: Callable[[Key], Value]) -> Callable[[Key], Value]:
    """The result must not refer to the argument, or neither would ever be freed."""
    known = WeakKeyDictionary[Key, Value]()

    @wraps(function)
    def recall(key: Key) -> Value:
        if key not in known:
            known[key] = function(key)
        return known[key]

    return recall
