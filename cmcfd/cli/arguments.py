"""The commands and their options."""

from argparse import SUPPRESS, ArgumentParser, RawDescriptionHelpFormatter

from cmcfd import __version__
from cmcfd.studies.resources import NO_KERNELS, has_kernels


def parser() -> ArgumentParser:
    main = ArgumentParser(
        prog="cmcfd",
        description="Capillary surfaces, their stability and their bifurcations.",
        epilog="Try: cmcfd run cap. Exit status: 0 done, 2 bad input, 3 stopped early.",
        formatter_class=RawDescriptionHelpFormatter,  # keeps the version on a line of its own
    )
    version = f"cmcfd {__version__}" + ("" if has_kernels() else f"\n{NO_KERNELS}")
    main.add_argument("--version", action="version", version=version)
    _verbosity(main, default=False)
    commands = main.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> ArgumentParser:
        description = f"{purpose[0].upper()}{purpose[1:]}."
        added = commands.add_parser(name, help=purpose, description=description)
        _verbosity(added, default=SUPPRESS)
        return added

    run = command("run", "solve a case and store its results")
    _case(run)
    _output(run, "DIR", "NAME-results", resume=True)
    run.add_argument("--from", dest="source", metavar="DIR", help="start from a stored solution")
    run.add_argument("--from-branch", type=int, metavar="N", help="its branch (default: 0)")
    run.add_argument("--from-curve", type=int, metavar="N", help="or its tracked curve")
    run.add_argument(
        "--from-step", type=int, metavar="K", help="its step (default: the last saved point)"
    )

    check = command("check", "draw a case and say what was understood, without solving it")
    _case(check)
    _output(check, "FILE", "NAME-check.png")

    importing = command("import", "write a case and its start mesh from a Surface Evolver datafile")
    importing.add_argument("datafile", metavar="DATAFILE", help="such as model.fe")
    importing.add_argument("--out", metavar="FILE", help="where to write (default: NAME.toml)")
    importing.add_argument("--force", action="store_true", help="replace files of those names")

    gallery = command("gallery", "list the built-in cases, or print one to edit")
    gallery.add_argument("name", nargs="?", metavar="NAME")

    refine = command("refine", "solve for one stored solution again, on another grid or backend")
    _folder(refine)
    family = refine.add_mutually_exclusive_group()
    family.add_argument("--branch", type=int, default=0, metavar="N", help="default: 0")
    family.add_argument("--curve", type=int, metavar="N", help="a tracked curve of limits.csv")
    refine.add_argument("--step", type=int, metavar="K", help="default: the last saved point")
    _overrides(refine)
    _output(refine, "DIR", "NAME-refined-results", resume=True)

    converge = command("converge", "measure the error on a ladder of grids")
    _case(converge)
    _output(converge, "DIR", "NAME-convergence-results")

    sweep = command("sweep", "run a case for every combination of some values")
    _case(sweep)
    sweep.add_argument(
        "--vary",
        action="append",
        required=True,
        metavar="NAME=A,B,...",
        help="a parameter or a dotted key, and its values; repeat it for a grid",
    )
    where = sweep.add_mutually_exclusive_group()
    where.add_argument("--jobs", type=int, metavar="N", help="use N local processes")
    where.add_argument("--scheduler", metavar="ADDRESS", help="use this Dask scheduler")
    sweep.add_argument(
        "--shared",
        action="store_true",
        help="the scheduler's workers see the output folder, so keep each case's whole run",
    )
    _output(sweep, "DIR", "NAME-sweep-results", resume=True)

    export = command("export", "write the stored surfaces in another mesh format")
    _folder(export)
    export.add_argument("--format", required=True, help="vtu, vtk, stl, ply, obj, inp or msh")
    export.add_argument("--closed", action="store_true", help="write the watertight liquid body")
    export.add_argument("--size", help="with --closed: mesh afresh, with triangles of this side")
    _output(export, "FOLDER", "DIR/export")

    report = command("report", "write one self-contained HTML page")
    _folder(report)
    _output(report, "FILE", "DIR/report.html")
    return main


def _verbosity(command: ArgumentParser, *, default: object) -> None:
    command.add_argument(
        "-q", "--quiet", action="store_true", default=default, help="show no progress"
    )
    command.add_argument(
        "-v",
        "--verbose",
        action="store_true",
        default=default,
        help="log each attempt, fresh layout and refused step, with its reason",
    )


def _case(command: ArgumentParser) -> None:
    command.add_argument(
        "case",
        metavar="CASE",
        help="a TOML file, a Surface Evolver datafile, or a name from the gallery",
    )
    _overrides(command)


def _folder(command: ArgumentParser) -> None:
    command.add_argument("folder", metavar="DIR", help="the folder of a run")


def _overrides(command: ArgumentParser) -> None:
    command.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="override one key of the case, such as grid.size=[64,256]",
    )


def _output(command: ArgumentParser, metavar: str, default: str, *, resume: bool = False) -> None:
    command.add_argument("--out", metavar=metavar, help=f"where to write (default: {default})")
    if resume:
        command.add_argument("--resume", action="store_true", help="continue earlier results")
    command.add_argument("--force", action="store_true", help="replace earlier results")
