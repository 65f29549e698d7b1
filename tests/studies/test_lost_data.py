"""cmcfd replaces only files that it wrote and that are unchanged, and only with something."""

import builtins
import csv
import errno
import importlib
import io
import json
import os
from pathlib import Path

import pytest

import cmcfd
from cmcfd.cli import main
from tests import fake_engine

SMALL = ["--set=grid.size=[8,16]", "--set=output.plots=false", "-q"]
RUN = ["run", "bridge", *SMALL, "--out=out"]
SWEEP = ["sweep", "bridge", "--vary=h=1,1.1", *SMALL, "--out=out"]
CONVERGE = ["converge", "cap", "--set=continuation=none", *SMALL, "--out=out"]
PLOTS = "--set=output.plots=true"
OUT = Path("out")


@pytest.fixture(autouse=True)
def here(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def scripted(monkeypatch):
    module = importlib.import_module("cmcfd.studies.run")
    monkeypatch.setattr(module, "trace", fake_engine.trace)


def contents(folder=OUT):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def edit(path):
    path.write_bytes(path.read_bytes() + b"my,own,row")
    return path.read_bytes()


def forget():
    """Make the folder like one of format 1, which had no record of its files."""
    for record in (*OUT.rglob("files.jsonl"), *OUT.rglob(".cmcfd-files")):
        record.unlink()
    for path in (*OUT.rglob("run.json"), *OUT.rglob("sweep.json")):
        data = json.loads(path.read_text()) | {"format_version": 1}
        data.pop("compiled_kernels", None)
        path.write_bytes(json.dumps(data, indent=2).encode() + b"\n")


def test_an_outline_called_points_csv_survives_force_in_its_own_folder(capsys):
    Path("points.csv").write_text("1,0,0\n0,1,0\n-1,0,0\n0,-1,0\n")
    Path("pad.toml").write_text(
        '[surface]\ntopology = "disk"\n[boundary.rim]\nwire = "points.csv"\n[liquid]\nvolume = 0.3'
    )
    before = contents(Path())
    assert main(["run", "pad.toml", "--out=.", "--force"]) == 2
    assert "points.csv is in the way" in capsys.readouterr().err and contents(Path()) == before


@pytest.mark.parametrize("mode", [[], ["--force"]])
@pytest.mark.parametrize(
    "command, name",
    [
        (RUN, "diagram.png"),
        (RUN, "run.json"),
        (RUN, "branch-0.pvd"),
        (RUN, "surfaces/branch-0-0000.vtu"),
        (SWEEP, "points.csv"),
        (SWEEP, "cases.csv"),
        (SWEEP, "sweep.json"),
        (CONVERGE, "convergence.csv"),
        (CONVERGE, "convergence.png"),
    ],
)
def test_a_user_s_file_in_the_way_is_refused_before_any_work(command, name, mode, capsys):
    (OUT / name).parent.mkdir(parents=True)
    (OUT / name).write_text("mine")
    assert main([*command, PLOTS, *mode]) == 2
    assert "is in the way" in capsys.readouterr().err and contents() == {OUT / name: b"mine"}


def test_files_that_a_run_has_no_use_for_stay_in_place(scripted):
    OUT.mkdir()
    mine = [OUT / name for name in ("diagram.png", "limits.csv", "limits.png", "report.html")]
    for path in mine:
        path.write_text("mine")
    assert [main([*RUN, *mode]) for mode in ([], ["--force"], ["--resume"])] == [0, 0, 0]
    assert main([*RUN, PLOTS, "--resume"]) == 2
    assert [path.read_text() for path in mine] == ["mine"] * 4


@pytest.mark.parametrize("recorded", [True, False])
@pytest.mark.parametrize(
    "command, name, mode",
    [
        (RUN, "points.csv", "--resume"),
        (RUN, "points.csv", "--force"),
        (RUN, "branch-0.pvd", "--resume"),
        (RUN, "surfaces/branch-0-0001.vtu", "--force"),
        (SWEEP, "points.csv", "--resume"),
        (SWEEP, "cases.csv", "--force"),
        (SWEEP, "cases/0001/points.csv", "--force"),
        (CONVERGE, "convergence.csv", "--force"),
    ],
)
def test_an_edited_file_is_kept_and_written_afresh(scripted, command, name, mode, recorded, capsys):
    assert main(command) == 0
    original, edited = (OUT / name).read_bytes(), edit(OUT / name)
    if not recorded:
        forget()
    assert main([*command, mode]) == 0
    assert (OUT / name).read_bytes() == original and edited in contents().values()
    assert "warning" in capsys.readouterr().err
    kept = {path for path in contents() if path.parent.name != "state"}
    assert main([*command, mode]) == 0
    assert {path for path in contents() if path.parent.name != "state"} == kept
    assert not capsys.readouterr().err


@pytest.mark.parametrize("command", [RUN, SWEEP])
def test_results_without_a_record_resume_in_silence(scripted, command, capsys):
    assert main(command) == 0
    forget()
    assert main([*command, "--resume"]) == 0
    assert not capsys.readouterr().err and not [*OUT.rglob("earlier"), *OUT.rglob("*edited*")]


def test_a_table_saved_during_the_run_is_kept(scripted):
    saved = []

    def save(row):
        if row["step"] == 1:
            saved.append(edit(OUT / "points.csv"))

    with pytest.warns(UserWarning, match="points-edited-1.csv"):
        cmcfd.run(cmcfd.Case.read("bridge", ["output.plots=false"]), out=OUT, progress=save)
    assert [(OUT / "points-edited-1.csv").read_bytes()] == saved
    assert len((OUT / "points.csv").read_text().splitlines()) == 6


@pytest.mark.parametrize(
    "first, second",
    [(["run"], ["run", "--set=h=5"]), (["sweep", "--vary=h=1"], ["sweep", "--vary=h=5,6"])],
)
def test_force_waits_for_a_first_surface(first, second, capsys):
    catenoid = ["catenoid", *SMALL, "--set=continuation=none", "--out=out"]
    assert main([*first, *catenoid]) == 0
    before = contents()
    assert main([*second, *catenoid, "--force"]) == 3
    assert "earlier results in out are unchanged" in capsys.readouterr().err
    assert contents() == before


def test_a_forced_sweep_goes_ahead_once_any_case_has_a_surface():
    catenoid = cmcfd.Case.read("catenoid", [it[6:] for it in SMALL[:2]] + ["continuation=none"])
    cmcfd.sweep(catenoid, {"h": [1]}, out=OUT)
    cases = cmcfd.sweep(catenoid, {"h": [5, 0.9]}, out=OUT, force=True).cases
    assert cases["status"].tolist() == ["failed", "complete"]
    assert cmcfd.load(OUT / "cases/0001").points["h"].tolist() == [0.9]


@pytest.mark.parametrize("source, status", [("out/cases/0001", 2), ("out/seed", 0)])
def test_a_sweep_never_removes_the_run_that_it_starts_from(scripted, source, status):
    assert main(SWEEP) == main([*RUN, "--out=out/seed"]) == 0
    before = contents(Path(source))
    assert main([*SWEEP, f"--set=surface.from='{Path(source).absolute()}'", "--force"]) == status
    assert contents(Path(source)) == before


@pytest.mark.parametrize("recorded", [True, False])
def test_force_takes_the_old_run_s_exports_and_report_with_it(scripted, recorded):
    assert main(RUN) == main(["export", "out", "--format=obj"]) == 0
    assert main(["report", "out"]) == 0
    edited = edit(OUT / "export/branch-0-0001.obj")
    (OUT / "export/mine.obj").write_text("mine")
    if not recorded:
        forget()
    assert main([*RUN, "--force"]) == 0
    left = {"mine.obj", "branch-0-0001.obj"} if recorded else {"mine.obj"}
    assert {path.name for path in OUT.glob("export/*.obj")} == left
    assert edited in contents().values() and not (OUT / "report.html").exists()


def test_a_forced_export_leaves_no_stale_file_and_destroys_no_other(scripted):
    export = ["export", "out", "--format=obj", "--out=meshes"]
    assert main(RUN) == main(export) == 0
    edited = edit(Path("meshes/branch-0-0001.obj"))
    Path("meshes/branch-7-0000.obj").write_text("mine")
    assert main([*RUN, "--set=output.surfaces=marked", "--force"]) == 0
    assert main([*export, "--force"]) == 0
    assert not Path("meshes/branch-0-0000.obj").exists()
    assert Path("meshes/branch-0-0001-edited-1.obj").read_bytes() == edited
    assert Path("meshes/branch-7-0000.obj").read_text() == "mine"


def test_a_report_destroys_neither_an_edited_report_nor_another_page(scripted):
    assert main(RUN) == main(["report", "out"]) == 0
    edited = edit(OUT / "report.html")
    Path("page.html").write_text("mine")
    assert main(["report", "out"]) == main(["report", "out", "--out=page.html", "--force"]) == 0
    assert (OUT / "report-edited-1.html").read_bytes() == edited
    assert Path("earlier/page.html").read_text() == "mine"


@pytest.mark.parametrize("damage", [b"", b"garbage", b'\n[["a"], 1]\n["points.csv", {}]\n[1, 2]'])
def test_a_damaged_record_errs_on_the_safe_side(scripted, damage):
    assert main(RUN) == 0
    edited = edit(OUT / "points.csv")
    (OUT / "state/files.jsonl").write_bytes(damage)
    assert main([*RUN, "--resume"]) == 0 and edited in contents().values()


def test_a_damaged_surface_does_not_stop_resuming(scripted, capsys):
    assert main(RUN) == 0
    for path in OUT.glob("surfaces/*"):
        path.write_bytes(path.read_bytes()[:200])
    assert main([*RUN, PLOTS, "--resume"]) == 0
    assert (OUT / "diagram.png").read_bytes().startswith(b"\x89PNG")
    assert "branch-0-m0001.vtu is damaged" in capsys.readouterr().err


@pytest.fixture
def held(monkeypatch):
    """The names of files that a spreadsheet has open, as on Windows: they can only be read."""
    names = set()

    def guard(function, changes):
        def guarded(*arguments, **options):
            paths = [it for it in arguments[:2] if isinstance(it, str | Path)]
            if any(Path(it).name in names and os.path.exists(it) for it in paths) and changes(
                *arguments, **options
            ):
                raise PermissionError(errno.EACCES, "The file is used by another process")
            return function(*arguments, **options)

        return guarded

    for name in ("replace", "rename", "unlink", "truncate"):
        monkeypatch.setattr(os, name, guard(getattr(os, name), lambda *_, **__: True))
    opener = guard(open, lambda _, mode="r", *__, **___: mode not in ("r", "rb"))
    for module in (builtins, io):
        monkeypatch.setattr(module, "open", opener)
    return names


def steps(name):
    with open(OUT / name, newline="") as file:
        return [int(row["step"]) for row in csv.DictReader(file)]


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_table_catches_up_once_the_spreadsheet_lets_go(scripted, held):
    seen = []

    def spreadsheet(row):
        held.clear()
        held.update(["points.csv"] * (row["step"] in (0, 1)))
        seen.append(len(steps("points.csv")))

    cmcfd.run(cmcfd.Case.read("bridge", ["output.plots=false"]), out=OUT, progress=spreadsheet)
    assert seen == [1, 1, 1, 4, 5] and steps("points.csv") == list(fake_engine.STEPS)


@pytest.mark.parametrize("command, copies", [(RUN, 1), (SWEEP, 2)])
def test_a_table_held_to_the_end_gets_a_twin(scripted, held, command, copies, capsys):
    held.add("points.csv")
    assert main(command) == 0
    assert steps("points-new.csv") == copies * list(fake_engine.STEPS)
    assert "points.csv is open in another program" in capsys.readouterr().err
    assert main([*command, "--force"]) == 0
    held.clear()
    assert main([*command, "--resume"]) == 0
    assert steps("points.csv") == copies * list(fake_engine.STEPS)
    assert not [*OUT.glob("*-new.*"), *OUT.glob("*edited*")]
