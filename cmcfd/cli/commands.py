"""``cmcfd NAME`` calls ``NAME_command``, which imports only what it needs, to start quickly."""

import re
import sys
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cmcfd.cli.display import Display, say
from cmcfd.cli.values import varied
from cmcfd.errors import ComputationError, InputError

if TYPE_CHECKING:
    from cmcfd.case.case import Case


def run_command(arguments: Namespace) -> None:
    case = _read(arguments)
    origin: dict[str, Any] = {
        "surface.from": arguments.source and str(Path(arguments.source).absolute()),
        "surface.from_branch": arguments.from_branch,
        "surface.from_curve": arguments.from_curve,
        "surface.from_step": arguments.from_step,
    }
    if given := {key: value for key, value in origin.items() if value is not None}:
        if case.origin is None and arguments.source is None:
            raise InputError("--from-curve, --from-branch and --from-step need --from DIR.")
        case = case.with_values(given)
    _solve(case, _folder(arguments, case), arguments)


def refine_command(arguments: Namespace) -> None:
    from cmcfd.case.source import parse_override
    from cmcfd.studies.refine import single_point

    case = single_point(
        Path(arguments.folder), branch=arguments.branch, step=arguments.step, curve=arguments.curve
    )
    values = dict(map(parse_override, arguments.set))
    if values.get("grid.tolerance"):  # a stored case lists its backend even if it named none
        values = {"grid.size": None, "grid.backend": None} | values
    case = case.with_values(values)
    _solve(case, _folder(arguments, case, "-refined-results"), arguments)


def _solve(case: "Case", folder: Path, arguments: Namespace) -> None:
    from cmcfd.results.figures.notation import Notation
    from cmcfd.studies.run import run

    try:
        with _display(case, arguments) as display:
            result = run(
                case, out=folder, resume=arguments.resume, force=arguments.force, progress=display
            )
    except ComputationError as error:
        if error.result is not None and len(error.result.points):
            say(f"{error.result}\n\nResults so far are in {folder}")
        tables = (error.result.points, error.result.limits) if error.result is not None else ()
        error.args = (Notation(case.resolved, tables).retold(str(error)),)
        raise
    say(f"{result}\n\nResults are in {folder}")


def check_command(arguments: Namespace) -> None:
    from cmcfd.studies.check import check

    case = _read(arguments)
    path = _folder(arguments, case, "-check.png")
    if path.suffix.lower() != ".png":
        path /= "check.png"
    with _display(case, arguments):
        preview = check(case, path, force=arguments.force)
    say(f"{preview}\n\nThe picture is {path}" if preview.picture else str(preview))
    if preview.failure:
        raise preview.failure


def import_command(arguments: Namespace) -> None:
    from cmcfd.case.case import Case
    from cmcfd.case.evolver.files import write_case
    from cmcfd.case.evolver.translation import translate

    if arguments.out == "":
        raise InputError("--out is empty. Say where to write.")
    source = Path(arguments.datafile).expanduser()
    path = Path(arguments.out or ".")
    if path.suffix.lower() != ".toml":
        path /= f"{source.stem}.toml"
    translation = translate(source)
    warnings = [*translation.warnings, *Case(translation.table).problem.warnings]
    files = write_case(translation, path, force=arguments.force)
    lines = [f"Note: {text}" for text in translation.notes] + [
        f"Warning: {text}" for text in warnings
    ]
    say("\n".join([*lines, f"Wrote {' and '.join(map(str, files))}"]))


def gallery_command(arguments: Namespace) -> None:
    from cmcfd.case import gallery

    if arguments.name is not None:
        say(gallery.text(arguments.name), end="")
        return
    width = max(map(len, gallery.names()))
    say("\n".join(f"{name:<{width}}  {gallery.summary(name)}" for name in gallery.names()))


def converge_command(arguments: Namespace) -> None:
    from cmcfd.studies.converge import converge

    case = _read(arguments)
    folder = _folder(arguments, case, "-convergence-results")
    with _display(case, arguments) as display:
        study = converge(case, out=folder, force=arguments.force, progress=display)
    say(f"{study}\n\nResults are in {folder}")


def sweep_command(arguments: Namespace) -> None:
    from cmcfd.studies.sweep import sweep

    case = _read(arguments)
    folder = _folder(arguments, case, "-sweep-results")
    with _display(case, arguments) as display:
        result = sweep(
            case,
            varied(arguments.vary),
            out=folder,
            jobs=arguments.jobs,
            scheduler=arguments.scheduler,
            shared=arguments.shared,
            resume=arguments.resume,
            force=arguments.force,
            progress=display,
        )
    if result.folder is None:
        say(str(result))
        raise ComputationError("No case has a solution.")
    say(f"{result}\n\nResults are in {folder}")
    if not result.complete:
        raise ComputationError(f"Not every case is complete; {folder / 'cases.csv'} says why.")


def export_command(arguments: Namespace) -> None:
    from cmcfd.results.load import load

    folder = Path(arguments.out or Path(arguments.folder, "export"))
    files = load(arguments.folder).export(
        folder,
        format=arguments.format,
        closed=arguments.closed,
        size=arguments.size,
        force=arguments.force,
    )
    say(f"Wrote {files[0]}" if len(files) == 1 else f"Wrote {len(files)} files to {folder}")


def report_command(arguments: Namespace) -> None:
    from cmcfd.results.load import load
    from cmcfd.results.report import write_report

    path = Path(arguments.out or Path(arguments.folder, "report.html"))
    write_report(load(arguments.folder), path, force=arguments.force)
    say(f"Wrote {path}")


def _read(arguments: Namespace) -> "Case":
    from cmcfd.case.case import Case
    from cmcfd.case.source import is_datafile

    case = Case.read(arguments.case, arguments.set)
    if is_datafile(arguments.case) and arguments.command != "check":
        # What a translation lacks must be seen before a long run, and also if that fails.
        for text in case.problem.warnings:
            say(f"cmcfd: warning: {text}", sys.stderr)
    return case


def _folder(arguments: Namespace, case: "Case", suffix: str = "-results") -> Path:
    if arguments.out == "":  # an unset shell variable, which must not mean "here"
        raise InputError("--out is empty. Say where to write.")
    # A name from a case file must not lead outside the working folder.
    name = re.sub(r"[^\w. -]", "_", case.name).strip(". ") or "case"
    return Path(arguments.out or f"{name}{suffix}")


def _display(case: "Case", arguments: Namespace) -> Display:
    names = [span.parameter for span in (case.plan.span, case.plan.track) if span is not None]
    return Display(case.resolved, names, quiet=arguments.quiet, verbose=arguments.verbose)
