"""Constant-mean-curvature and capillary surfaces, with stability and bifurcations."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from cmcfd.errors import ComputationError, InputError

if TYPE_CHECKING:
    from cmcfd.case.case import Case
    from cmcfd.diagram.surface import Surface
    from cmcfd.results.load import load
    from cmcfd.results.result import Result
    from cmcfd.studies.converge import converge
    from cmcfd.studies.run import run
    from cmcfd.studies.sweep import sweep

__version__ = "0.3.0"

__all__ = [
    "Case",
    "ComputationError",
    "InputError",
    "Result",
    "Surface",
    "__version__",
    "converge",
    "load",
    "run",
    "sweep",
]

# These load on first use, so that the command starts quickly and can set up BLAS before NumPy.
_HOMES = {
    "Case": "case.case",
    "Result": "results.result",
    "Surface": "diagram.surface",
    "converge": "studies.converge",
    "load": "results.load",
    "run": "studies.run",
    "sweep": "studies.sweep",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'cmcfd' has no attribute {name!r}")
        return getattr(import_module(f"cmcfd.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
