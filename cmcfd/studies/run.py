"""Run one case: trace it, store each step, and draw the diagram."""

import math
import shutil
import tempfile
import warnings
import weakref
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

from cmcfd.case.case import Case
from cmcfd.diagram.records import Advance, Row
from cmcfd.diagram.trace import trace
from cmcfd.errors import ComputationError, InputError, is_out_of_memory
from cmcfd.results.figures.pictures import png
from cmcfd.results.load import assemble
from cmcfd.results.meshes.vtu import read_surface
from cmcfd.results.result import Result
from cmcfd.results.store.folder import write_failure
from cmcfd.results.store.journal import Journal
from cmcfd.results.store.manifest import Manifest
from cmcfd.results.store.names import PICTURES
from cmcfd.results.store.outputs import Outputs
from cmcfd.results.store.run_folder import RunFolder
from cmcfd.results.store.writer import Writer
from cmcfd.studies.bar import reporting, run_gauge
from cmcfd.studies.callbacks import is_from_callback
from cmcfd.studies.refine import stored_seed
from cmcfd.studies.resources import explaining_memory, out_of_memory, warn_if_slow

CaseLike = Case | Mapping[str, Any] | str | Path
Tracing = Callable[..., Iterator[Advance]]


def as_case(case: CaseLike) -> Case:
    if isinstance(case, Case):
        return case
    return Case(case) if isinstance(case, Mapping) else Case.read(case)


@explaining_memory()
def run(
    case: CaseLike,
    *,
    out: str | Path | None = None,
    resume: bool = False,
    force: bool = False,
    progress: Callable[[Row], None] | None = None,
) -> Result:
    """Solve a case: a Case, its table, the path of its file, or a name from the gallery.

    The run is stored in the folder ``out``, where ``resume`` continues earlier results and
    ``force`` replaces them once there is a first solution. Without ``out``, it lasts as long as
    the result does. ``progress`` receives each row once it is stored.

    Raises InputError before any work, and ComputationError, whose ``result`` holds everything
    so far, if any part of the diagram ends early.
    """
    return run_with(as_case(case), out, resume, force, progress)


def run_with(
    case: Case,
    out: str | Path | None,
    resume: bool,
    force: bool,
    progress: Callable[[Row], None] | None,
    through: Callable[..., Iterator[Advance]] | None = None,
) -> Result:
    """As ``run``. The call of ``trace`` may go ``through`` a function, which gets that first."""
    tracing = partial(through, trace) if through else trace
    if out is not None:
        claim = RunFolder(Path(out).expanduser(), resume=resume, force=force)
        return _run(tracing, case, claim, progress, keep=True)
    if resume:
        raise InputError("resume needs the folder of the run to continue: give it as out.")
    scratch = _TemporaryFiles()
    try:
        return scratch.adopt(_run(tracing, case, RunFolder(scratch.path), progress, keep=False))
    except ComputationError as error:
        error.result = error.result and scratch.adopt(error.result)
        raise


class _TemporaryFiles(dict[Any, Path]):
    """A result's surface files, in a temporary folder that goes when nothing refers to them."""

    def __init__(self) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="cmcfd-"))
        weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)

    def adopt(self, result: Result) -> Result:
        self.update(result.files)
        return replace(result, folder=None, files=self)


def _run(
    tracing: Tracing,
    case: Case,
    claim: RunFolder,
    progress: Callable[[Row], None] | None,
    *,
    keep: bool,
) -> Result:
    folder = claim.path
    with claim:
        try:
            store, advances = _start(tracing, case, claim, durable=keep)
        except OSError as error:
            raise write_failure(folder, error, started=False) from error
        failure: BaseException | None = None
        try:
            with reporting(progress, case.name, run_gauge(case.plan)) as report:
                _follow(advances, store, report)
        except BaseException as error:
            failure = _explained(error, folder)
        del advances  # frees the solver's memory for the plots
        try:
            store.close("stopped" if failure else "complete", _reason(failure))
            result = replace(assemble(folder, *store.committed()), _live_case=case)
            if keep and case.output.plots:
                _draw(result, claim.outputs)
        except Exception as error:
            if not (isinstance(error, OSError) or is_out_of_memory(error)):
                raise
            failure = failure or _explained(error, folder)
            result = replace(
                assemble(folder, *store.committed()), status="stopped", reason=_reason(failure)
            )
    if isinstance(failure, InputError) and len(result.points):
        failure = ComputationError(str(failure))
    if isinstance(failure, ComputationError):
        failure.result = result
    if failure:
        raise failure
    return result


def _start(
    tracing: Tracing, case: Case, claim: RunFolder, *, durable: bool
) -> tuple[Writer, Iterator[Advance]]:
    checkpoint = claim.inspect(case.resolved)
    seed, source = None, ""
    if case.origin is not None and checkpoint is None:
        seed, source = stored_seed(case, out=claim.path)
    advances = tracing(case.problem, case.plan, case.grid, resume=checkpoint, seed=seed)
    advances = _with_speed_warning(case, advances)
    manifest = Manifest(name=case.name, case=case.resolved, started_from=source)
    if claim.replaces:
        advances = _with_first_solution(advances, manifest, claim.path)
    return claim.open(manifest, surfaces=case.output.surfaces, durable=durable), advances


def _with_speed_warning(case: Case, advances: Iterator[Advance]) -> Iterator[Advance]:
    """Pass the steps on, and say once if the grid is, or becomes, slow for want of the kernels."""
    told = warn_if_slow(case.grid.backend, math.prod(case.grid.size or ()))
    for advance in advances:
        counts = [int(record.row.get("nodes", 0)) for record in advance.records]
        told = told or warn_if_slow(case.grid.backend, max([math.prod(advance.size), *counts]))
        yield advance
        del advance  # or its arrays would stay in memory through the next step


def _with_first_solution(
    advances: Iterator[Advance], manifest: Manifest, folder: Path
) -> Iterator[Advance]:
    """The same steps, with the first solution in hand: earlier results give way only to that."""
    taken: list[Advance] = []
    try:
        with explaining_memory():
            for advance in advances:
                taken.append(advance)
                if advance.records:
                    break
            else:
                raise ComputationError("".join(map(given_up, taken[-1:])) or "No solution")
    except ComputationError as error:
        failure = ComputationError(
            f"{str(error).rstrip('.')}. The earlier results in {folder} are unchanged."
        )
        stopped = replace(manifest, status="stopped", reason=str(error))
        failure.result = replace(assemble(folder, stopped, Journal()), folder=None)
        raise failure from error
    return chain((taken.pop(0) for _ in range(len(taken))), advances)


def _follow(advances: Iterator[Advance], store: Writer, progress: Callable[[Row], None]) -> None:
    reason = ""
    for advance in advances:
        store.append(advance)
        for row in [record.row for record in advance.records]:
            progress(row)
        reason = given_up(advance)
        del advance  # or its arrays would stay in memory through the next step
    if reason:
        raise ComputationError(reason)


def given_up(advance: Advance) -> str:
    """Why branches and curves have ended early so far; "" if none has."""
    return "; ".join(
        f"{family} {note.number}: {ending.reason}"
        for family, notes in (("branch", advance.branches), ("curve", advance.curves))
        for note in notes
        for ending in note.endings
        if ending.early
    )


def _explained(error: BaseException, folder: Path) -> BaseException:
    explained: Exception
    if is_out_of_memory(error):
        explained = out_of_memory(
            "Free some and continue with --resume, or use a smaller grid.size."
        )
    elif isinstance(error, OSError) and not is_from_callback(error):
        explained = write_failure(folder, error, started=True)
    else:
        return error
    explained.__cause__ = error.with_traceback(None)  # its frames hold the solver's arrays
    return explained


def _reason(failure: BaseException | None) -> str:
    if isinstance(failure, KeyboardInterrupt):
        return "Interrupted."
    if isinstance(failure, ComputationError | InputError):
        return str(failure)
    return f"{type(failure).__name__}: {failure}" if failure else ""


def _draw(result: Result, outputs: Outputs) -> None:
    """Write the run's pictures, without any surface that was damaged since it was stored."""
    try:
        _write_pictures(result, outputs)
    except InputError:
        files = {key: path for key, path in result.files.items() if _is_readable(path)}
        if len(files) == len(result.files):
            raise
        _write_pictures(replace(result, files=files), outputs)


def _write_pictures(result: Result, outputs: Outputs) -> None:
    for table, name in PICTURES.items():
        draw = partial(result.plot, limits=table == "limits")
        if len(getattr(result, table)) and (picture := png(draw)):
            outputs.write(name, picture, spare=True)


def _is_readable(path: Path) -> bool:
    try:
        read_surface(path)
    except InputError as error:
        warnings.warn(f"{error} The pictures leave it out.", stacklevel=2)
        return False
    return True
