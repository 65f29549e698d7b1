"""Run one case: trace it, store each step, and draw the diagram."""

import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from cmcfd.case.case import Case
from cmcfd.diagram.records import Advance, Row
from cmcfd.diagram.trace import trace
from cmcfd.errors import ComputationError, InputError
from cmcfd.results.load import assemble
from cmcfd.results.result import Result
from cmcfd.results.store.folder import write_failure
from cmcfd.results.store.manifest import Manifest
from cmcfd.results.store.replacing import replacing
from cmcfd.results.store.run_folder import RunFolder
from cmcfd.results.store.writer import Writer
from cmcfd.studies.refine import stored_seed

CaseLike = Case | Mapping[str, Any] | str | Path


def as_case(case: CaseLike) -> Case:
    if isinstance(case, Case):
        return case
    return Case(case) if isinstance(case, Mapping) else Case.read(case)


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
    ``force`` replaces them. Without ``out``, it lasts as long as the result does. ``progress``
    receives each row once it is stored.

    Raises InputError before any work, and ComputationError, whose ``result`` holds everything
    so far, if any part of the diagram ends early.
    """
    case = as_case(case)
    if out is not None:
        return _run(case, Path(out).expanduser(), progress, keep=True, resume=resume, force=force)
    if resume:
        raise InputError("resume needs the folder of the run to continue: give it as out.")
    scratch = _Scratch()
    try:
        return scratch.adopt(_run(case, scratch.path, progress, keep=False))
    except ComputationError as error:
        error.result = error.result and scratch.adopt(error.result)
        raise


class _Scratch(dict[Any, Path]):
    """A result's surface files, in a temporary folder that goes when nothing refers to them."""

    def __init__(self) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="cmcfd-"))
        weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)

    def adopt(self, result: Result) -> Result:
        self.update(result.files)
        return replace(result, folder=None, files=self)


def _run(
    case: Case,
    folder: Path,
    progress: Callable[[Row], None] | None,
    *,
    keep: bool,
    resume: bool = False,
    force: bool = False,
) -> Result:
    with RunFolder(folder, resume=resume, force=force) as claim:
        try:
            store, advances = _start(case, folder, claim, durable=keep)
        except OSError as error:
            raise write_failure(folder, error, started=False) from error
        failure: BaseException | None = None
        try:
            _follow(advances, store, progress)
        except BaseException as error:
            failure = _explained(error, folder)
        del advances  # frees the solver's memory for the plots
        try:
            store.close("stopped" if failure else "complete", _reason(failure))
            result = assemble(folder, *store.committed())
            if keep and case.output.plots:
                _draw(result, folder)
        except OSError as error:
            failure = failure or write_failure(folder, error, started=True)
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
    case: Case, folder: Path, claim: RunFolder, *, durable: bool
) -> tuple[Writer, Iterator[Advance]]:
    checkpoint = claim.inspect(case.resolved)
    seed, source = None, ""
    if case.origin is not None and checkpoint is None:
        seed, source = stored_seed(case, out=folder)
    advances = trace(case.problem, case.plan, case.grid, resume=checkpoint, seed=seed)
    manifest = Manifest(name=case.name, case=case.resolved, started_from=source)
    return claim.open(manifest, surfaces=case.output.surfaces, durable=durable), advances


def _follow(
    advances: Iterator[Advance], store: Writer, progress: Callable[[Row], None] | None
) -> None:
    given_up = []
    for advance in advances:
        store.append(advance)
        if progress is not None:
            for row in [record.row for record in advance.records]:
                progress(row)
        given_up = [
            f"{family} {note.number}: {ending.reason}"
            for family, notes in (("branch", advance.branches), ("curve", advance.curves))
            for note in notes
            for ending in note.endings
            if ending.early
        ]
        del advance  # or its arrays would stay in memory through the next step
    if given_up:
        raise ComputationError("; ".join(given_up))


def _explained(error: BaseException, folder: Path) -> BaseException:
    if isinstance(error, OSError):
        explained = write_failure(folder, error, started=True)
    elif isinstance(error, MemoryError):
        explained = ComputationError(
            "Out of memory. Free some and continue with --resume, or use a smaller grid.size."
        )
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


def _draw(result: Result, folder: Path) -> None:
    if not len(result.points):
        return
    for name in ("diagram.png", "limits.png")[: 1 + bool(len(result.limits))]:
        with replacing(folder / name) as draft:
            result.plot(limits=name == "limits.png").savefig(draft, format="png")
