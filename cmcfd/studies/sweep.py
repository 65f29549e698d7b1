"""Run a case for every combination of some values, here or on a Dask cluster."""

import itertools
import json
import math
import tempfile
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from cmcfd.case.case import Case
from cmcfd.case.source import held_key
from cmcfd.errors import InputError
from cmcfd.results.store.folder import write_failure
from cmcfd.results.store.sweep_folder import SweepFolder
from cmcfd.results.store.sweep_tables import Cells, Outcome, Sweep, as_array, label, merge
from cmcfd.studies.bar import reporting, sweep_gauge
from cmcfd.studies.callbacks import is_from_callback
from cmcfd.studies.resources import explaining_memory
from cmcfd.studies.run import CaseLike, as_case
from cmcfd.studies.workers import Perform, Task, workers

MAX_CASES = 100_000


@explaining_memory()
def sweep(
    case: CaseLike,
    vary: Mapping[str, Iterable[Any]],
    *,
    out: str | Path | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    shared: bool = False,
    resume: bool = False,
    force: bool = False,
    progress: Callable[[str], None] | None = None,
) -> Sweep:
    """Run ``case`` on the grid of values in ``vary``, whose keys are parameters or dotted keys.

    Cases run on ``jobs`` local processes, on the Dask ``scheduler`` at an address, or else one
    by one. A scheduler's workers send back only tables, unless they have ``out`` ``shared`` with
    them. A case that fails is recorded in ``cases`` of the result, and the others go on.
    """
    case = as_case(case)
    if resume and out is None:
        raise InputError("resume needs the folder of the sweep to continue: give it as out.")
    values = {_key(case, name): _listed(name, items) for name, items in vary.items()}
    if len(values) < len(vary):
        raise InputError("--vary names one parameter twice. List all its values in one option.")
    changes = _product(values)
    grid = [{_column(case, key): value for key, value in change.items()} for change in changes]
    study = {"vary": values, "case": case.resolved}
    keep = out is not None and (scheduler is None or shared)
    cases = _build(case, changes, {} if keep else {"output.surfaces": "none"})

    sources = {each.origin.folder for each in cases if isinstance(each, Case) and each.origin}
    bar = reporting(progress, case.name, sweep_gauge)
    with tempfile.TemporaryDirectory(prefix="cmcfd-") as scratch, bar as report:
        folder = Path(scratch if out is None else out).expanduser()
        started = False
        try:
            with SweepFolder(folder, grid, resume=resume, force=force) as store:
                for source in sources:
                    store.refuse_source(source)
                store.inspect(study)
                with workers(jobs=jobs, scheduler=scheduler, report=report) as perform:
                    if store.replaces and (failures := _all_failures(cases, perform)):
                        warnings.warn(
                            f"The earlier results in {folder} are unchanged.", stacklevel=2
                        )
                        return _merged(grid, failures, None)
                    store.open(study)
                    started = True
                    _finish(cases, changes, store, perform, report, keep=keep)
        except OSError as error:
            if is_from_callback(error):
                raise
            raise write_failure(folder, error, started=started) from error
    return _merged(grid, store.outcomes, None if out is None else folder)


def _merged(grid: Sequence[Cells], outcomes: Mapping[int, Outcome], folder: Path | None) -> Sweep:
    tables = {name: as_array(rows) for name, rows in merge(grid, outcomes).items()}
    return Sweep(**tables, folder=folder)


def _all_failures(cases: Sequence[Case | InputError], perform: Perform) -> dict[int, Outcome]:
    """Why each case has no first solution; or nothing, as soon as one of them has."""
    failures = {}
    for n, case in enumerate(cases):
        if isinstance(case, InputError):
            failures[n] = Outcome("failed", str(case))
            continue
        failures |= dict(perform({n: Task(case, None, first_only=True)}))
        if failures[n].points:
            return {}
    return failures


def _finish(
    cases: Sequence[Case | InputError],
    changes: Sequence[Cells],
    store: SweepFolder,
    perform: Perform,
    report: Callable[[str], None],
    *,
    keep: bool,
) -> None:
    done = {n for n, outcome in store.outcomes.items() if outcome.status == "complete"}
    invalid, tasks = {}, {}
    for n, case in enumerate(cases):
        if n in done:
            continue
        if isinstance(case, InputError):
            invalid[n] = Outcome("failed", str(case))
        else:
            tasks[n] = Task(case, store.case_folder(n) if keep else None, values=changes[n])
    try:
        outcomes = itertools.chain(invalid.items(), perform(tasks))
        for count, (n, outcome) in enumerate(outcomes, start=len(done) + 1):
            store.add(n, outcome)
            ending = ": ".join(filter(None, (outcome.status, outcome.reason)))
            report(f"[{count}/{len(cases)}] case {n} ({label(store.grid[n])}) {ending}")
    finally:
        store.write_tables()


def _key(case: Case, name: str) -> str:
    """The dotted key for a varied name. A misspelt parameter must not pass as a new one."""
    parameter, resolved = name.removeprefix("parameters."), case.resolved
    if parameter not in resolved.get("parameters", ()) and (key := held_key(resolved, parameter)):
        return ".".join(key)
    if parameter in case.problem.parameters:
        return f"parameters.{parameter}"
    if "." in parameter:
        return name
    known = ", ".join(case.problem.parameters) or "none"
    raise InputError(
        f"--vary {name}: the case has no such parameter (it has {known}). "
        "Name any other key in full, such as liquid.volume."
    )


def _column(case: Case, key: str) -> str:
    """The column of a varied key: a parameter's own, unless the rows move it from its start."""
    moving = {span.parameter for span in (case.plan.span, case.plan.track) if span is not None}
    name = key.removeprefix("parameters.")
    if name == "case" and name in moving:  # its value at each solution is parameters.case
        return f"{key}.start"
    return key if name in moving | {"case", "status", "reason", "points", "warnings"} else name


def _listed(name: str, items: Iterable[Any]) -> list[Any]:
    """The values as JSON has them, so that NumPy's numbers serve too."""
    with suppress(TypeError, AttributeError):
        if not isinstance(items, str) and (listed := list(items)):
            return json.loads(json.dumps(listed, default=lambda value: value.tolist()))
    raise InputError(f"--vary {name}: give a list of one or more numbers, strings or lists.")


def _product(values: Mapping[str, Sequence[Any]]) -> list[Cells]:
    if not values:
        raise InputError("A sweep needs something to vary, such as h=1,2,3.")
    if (count := math.prod(map(len, values.values()))) > MAX_CASES:
        raise InputError(f"--vary gives {count:,} cases, and the limit is {MAX_CASES:,}. Split it.")
    return [dict(zip(values, each, strict=True)) for each in itertools.product(*values.values())]


def _build(case: Case, changes: Sequence[Cells], common: Cells) -> list[Case | InputError]:
    """Build every case here, where its files are.

    One bad value fails its own case. If all are bad, the mistake is in the command.
    """
    cases: list[Case | InputError] = []
    for change in changes:
        try:
            cases.append(case.with_values(change | common))
        except InputError as error:
            cases.append(error)
    if isinstance(cases[0], InputError) and not any(isinstance(each, Case) for each in cases):
        raise cases[0]
    return cases
