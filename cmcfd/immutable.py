"""The decorator of the solver's frozen dataclasses."""

from dataclasses import dataclass, field, fields
from typing import Any, TypeVar, dataclass_transform

Data = TypeVar("Data")


def _shown(self: Any) -> str:
    parts = (f"{own.name}={getattr(self, own.name)!r}" for own in fields(self) if own.repr)
    return f"{type(self).__name__}({', '.join(parts)})"


@dataclass_transform(eq_default=False, frozen_default=True, field_specifiers=(field,))
def immutable(cls: type[Data]) -> type[Data]:
    """As ``dataclass(frozen=True, eq=False)``, but it is mypy that keeps the fields from change.

    Python compiles four methods for each frozen class on import, which would take a tenth of a
    short run. Here it compiles one.
    """
    cls.__doc__ = cls.__doc__ or cls.__name__  # or it would be made from the signature
    if "__repr__" not in vars(cls):
        cls.__repr__ = _shown  # type: ignore[assignment]
    return dataclass(eq=False, repr=False)(cls)
