"""A checked case: the problem, what to trace, the grid and the output."""

import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from types import MappingProxyType
from typing import Any, Literal

from cmcfd.case.adjusted import check_fits, check_spans, with_fits, with_free, with_stiffness
from cmcfd.case.bodies.named import body_copies, steered
from cmcfd.case.columns import CALLABLE, read_columns
from cmcfd.case.keys import KEYS, TOP, respell
from cmcfd.case.plan import read_grid, read_plan, with_marks, with_stop_when
from cmcfd.case.problem import Origin, read_origin, read_parameters, read_problem
from cmcfd.case.solids.hysteresis import check_hysteresis
from cmcfd.case.solids.pool import check_pool_spans
from cmcfd.case.source import assign, is_datafile, is_path, load, parse_override, plain
from cmcfd.case.table import Table
from cmcfd.case.units.system import Units
from cmcfd.continuation.plan import Plan
from cmcfd.discretisation.options import GridOptions
from cmcfd.equations.history import History
from cmcfd.equations.problem import Problem
from cmcfd.errors import InputError

FILE_KEYS = (".wire", ".wall", ".pad", ".outline", ".file", ".each")  # that may name a file


@dataclass(frozen=True)
class Output:
    """The ``[output]`` table."""

    surfaces: Literal["all", "marked", "none"] = "all"
    plots: bool = True


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Case:
    """A case built from nested dictionaries in the shape of the case file.

    A function serves wherever the file takes a formula, and an (n, 2) or (n, 3) array wherever
    it takes a point list. Paths are relative to ``folder``. Bad input raises InputError.
    """

    name: str
    title: str
    problem: Problem
    plan: Plan
    grid: GridOptions
    output: Output
    origin: Origin | None
    _table: dict[str, Any]
    _stated: dict[str, Any]  # without the defaults, which may differ once a key has changed
    _folder: Path
    _caveats: tuple[str, ...]  # warnings of the translation from a datafile

    def __init__(self, table: Mapping[str, Any], *, folder: str | os.PathLike[str] = ".") -> None:
        if not isinstance(table, Mapping):
            raise InputError("Case() takes a dictionary. For a file, use Case.read(path).")
        data, home = respell(plain(table)), Path(os.path.abspath(folder))
        case = Table(data, "", {}, set()).allow(TOP)
        case.units = Units.of(data)
        case.get("name", "case")
        if case.text("name").strip(". ") == "" or set(data["name"]) & set("/\\\0"):
            raise case.mismatch("name", "a name that can serve for a folder")
        case.parameters = read_parameters(case)
        if held := steered(case, body_copies(case, home)):
            case.parameters = MappingProxyType({**case.parameters, **held})
        problem = read_problem(case, home, body_copies(case, home))
        physical, plan = set(case.used), read_plan(case)
        check_hysteresis(problem, plan)
        problem = replace(problem, past=History()) if plan.path else problem
        problem = with_stiffness(problem, case, physical)
        columns = read_columns(case, problem, plan.eigenvalues)
        problem = with_fits(with_free(problem, case, physical), case, physical, columns)
        if problem.first_setting.bath and not problem.bodies:
            check_pool_spans(case, plan)
        check_spans(case, problem, plan)
        check_fits(case, problem)
        fields = {
            "name": data["name"],
            "title": case.text("title") if "title" in case else data["name"],
            "problem": replace(problem, warnings=tuple(case.warnings), columns=columns.own),
            "plan": with_marks(with_stop_when(plan, case, columns), case, columns),
            "grid": read_grid(case, problem),
            "output": _output(case, columns.names),
            "origin": read_origin(case, home),
            "_table": data,
            "_stated": _without(data, case.defaults),
            "_folder": home,
            "_caveats": (),
        }
        for name, value in fields.items():
            object.__setattr__(self, name, value)

    @classmethod
    def read(cls, source: str | os.PathLike[str], overrides: Sequence[str] = ()) -> "Case":
        """Read a TOML file, a Surface Evolver datafile or a gallery case, with overrides.

        ``"grid.size=[8,32]"`` sets a key, ``"h=2"`` sets a parameter, and ``"continuation=none"``
        removes a key or a table.
        """
        changes = list(
            map(parse_override, [overrides] if isinstance(overrides, str) else overrides)
        )
        caveats: Sequence[str] = ()
        if is_datafile(source):
            from cmcfd.case.evolver.files import load_datafile

            path = Path(os.path.expanduser(source))
            table, changes, caveats = load_datafile(path, changes)
            folder, name = path.parent, path.stem
        else:
            table, folder, name = load(source)
        table.setdefault("name", name)
        for key, value in changes:
            # A path typed in a shell starts from the working folder, not from the case file's.
            is_start = key == "surface.start" and set(str(value)).isdisjoint("<>≤≥")
            is_file = is_start or key.endswith(FILE_KEYS)
            names_path = isinstance(value, str) and (
                key == "surface.from" or (is_file and is_path(value))
            )
            if names_path and (os.path.exists(value) or not os.path.exists(folder / value)):
                value = os.path.abspath(os.path.expanduser(value))
            assign(table, key, value)
        return cls(table, folder=folder)._warned(caveats)

    def _warned(self, caveats: Sequence[str]) -> "Case":
        if caveats:
            problem = replace(self.problem, warnings=(*caveats, *self.problem.warnings))
            object.__setattr__(self, "problem", problem)
            object.__setattr__(self, "_caveats", tuple(caveats))
        return self

    @classmethod
    def from_resolved(cls, data: Mapping[str, Any]) -> "Case":
        """Rebuild a case from its ``resolved`` form, as a stored run keeps it."""
        if key := _find_marker(data, ""):
            raise InputError(
                f"{key} was a Python function, which a stored case cannot hold. Build the case "
                "again in Python and pass that."
            )
        return cls(data)

    def with_values(self, values: Mapping[str, Any]) -> "Case":
        """A copy with dotted keys or parameters changed. A value of None removes the key."""
        table = plain(self._stated)
        for key, value in values.items():
            assign(table, key, value)
        return type(self)(table, folder=self._folder)._warned(self._caveats)

    @property
    def resolved(self) -> dict[str, Any]:
        """The case as JSON values, with defaults filled in and point lists embedded."""
        return _marked(self._table)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._stated,)

    def __repr__(self) -> str:
        span = self.plan.span
        task = f"{span.parameter} from {span.range[0]:g} to {span.range[1]:g}" if span else None
        return (
            f"<Case {self.name!r}: {self.problem.topology or 'surface'} at fixed "
            f"{self.problem.fixed}, {task or 'one surface'}, {self.grid.backend}>"
        )


def _output(case: Table, quantities: Collection[str]) -> Output:
    table = case.table("output").allow(KEYS["output"])
    if "diagram" in table:  # only checked here: the plots read it from the stored case
        table.choice("diagram", quantities)
    surfaces = table.choice("surfaces", ("all", "marked", "none"), Output.surfaces)
    return Output(surfaces, table.flag("plots", Output.plots))


def _without(table: dict[str, Any], defaults: set[tuple[int, str]]) -> dict[str, Any]:
    return {
        name: _without(value, defaults) if isinstance(value, dict) else value
        for name, value in table.items()
        if (id(table), name) not in defaults
    }


def _marked(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _marked(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_marked(item) for item in value]
    return CALLABLE if callable(value) else value


def _find_marker(value: Any, key: str) -> str | None:
    """The first key under which a function was recorded."""
    if isinstance(value, Mapping):
        found = (_find_marker(item, f"{key}.{name}".lstrip(".")) for name, item in value.items())
    elif isinstance(value, list):
        found = (_find_marker(item, key) for item in value)
    else:
        return key if isinstance(value, str) and value == CALLABLE else None
    return next(filter(None, found), None)
