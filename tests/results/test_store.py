"""The stored run: what it keeps, what it survives and what it refuses."""

import csv
import json
import os
import shutil
import subprocess
import sys
import tracemalloc
from dataclasses import replace
from itertools import islice
from xml.etree import ElementTree

import numpy as np
import pytest

from cmcfd import InputError, load
from cmcfd.results.store import writer as store_module
from cmcfd.results.store.journal import read_seed
from cmcfd.results.store.manifest import Manifest
from cmcfd.results.store.run_folder import RunFolder
from tests import fake_engine

CASE = {
    "continuation": {"parameter": "volume", "range": [1.0, 5.0], "switch": 1},
    "grid": {"size": [2, 3]},
    "output": {"plots": True},
}


def write(
    folder, *, case=CASE, resume=False, force=False, surfaces="all", die_after=None, alter=None
):
    with RunFolder(folder, resume=resume, force=force) as claim:
        checkpoint = claim.inspect(case)
        store = claim.open(Manifest(name="fake", case=case), surfaces=surfaces, durable=False)
        for advance in islice(fake_engine.trace(resume=checkpoint), die_after):
            store.append(alter(advance) if alter else advance)
        if die_after is None:
            store.close("complete", "")
    return folder


def visible(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {
        path.relative_to(folder): path.read_bytes()
        for path in files
        if path.parent.name != "state" and path.name != "run.json"
    }


def changed(table, key, value):
    return CASE | {table: CASE[table] | {key: value}}


@pytest.fixture
def finished(tmp_path):
    return write(tmp_path / "finished")


def test_rows_read_back_to_the_bit_from_the_run_and_from_the_csv(finished):
    result = load(finished)
    with open(finished / "points.csv", newline="") as file:
        table = list(csv.DictReader(file))
    for step, row, text in zip(fake_engine.STEPS, result.points, table, strict=True):
        for name, value in fake_engine.record(step).row.items():
            assert row[name] == value
            assert (text[name] if name == "kind" else float(text[name])) == value
    assert result.complete and result.warnings == ("a warning",) and result.size == (2, 3)
    assert result.events["step"].tolist() == [-1]
    assert result.branches[0].points["step"].tolist() == [-2, -1, 0, 1, 2]
    assert result.limits["curve"].size == 0
    assert "fold at volume = 2.80825932" in str(result) and "ended: left the range" in str(result)


def test_the_series_is_in_order_of_step_and_each_row_has_its_seed(finished):
    entries = ElementTree.parse(finished / "branch-0.pvd").findall(".//DataSet")
    assert [float(entry.get("timestep")) for entry in entries] == [-2, -1, 0, 1, 2]
    assert all((finished / entry.get("file")).is_file() for entry in entries)
    for step in fake_engine.STEPS:
        assert np.all(load(finished).surface(0, step).points[..., 2] == step)
        seed = read_seed(finished, ("branch", 0, step))
        assert seed.values == {"step": step} and np.all(seed.arrays["points"] == step / 7)


@pytest.mark.parametrize("surfaces, kept", [("marked", [1, 2, -1, -2]), ("none", [])])
def test_only_the_surfaces_asked_for_are_kept(tmp_path, surfaces, kept):
    result = load(write(tmp_path, surfaces=surfaces))
    assert [step for step in fake_engine.STEPS if result.has_surface(0, step)] == kept
    with pytest.raises(InputError, match="output.surfaces"):
        result.surface(0, 0)
    with pytest.raises(InputError, match="no step 9"):
        result.surface(0, 9)


@pytest.mark.parametrize("replacing_a_run", [False, True])
def test_a_kill_around_any_file_operation_can_be_loaded_and_resumed(
    tmp_path, finished, replacing_a_run
):
    folder, copies = tmp_path / "run", []
    if replacing_a_run:
        shutil.copytree(finished, folder)
    folder.mkdir(exist_ok=True)
    operations = {"open", "write", "__exit__", "unlink", "replace", "rename", "truncate", "mkdir"}
    seen = []

    def photograph(frame, event, function):
        if event == "c_return" and function.__name__ in operations:
            state = {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}
            if state not in seen[-1:]:
                seen.append(state)
                copies.append(shutil.copytree(folder, tmp_path / f"killed-{len(copies)}"))

    sys.setprofile(photograph)
    try:
        write(folder, force=replacing_a_run)
    finally:
        sys.setprofile(None)
    assert len(copies) > 40
    expected = load(finished).points
    for copy in copies:
        if (copy / "run.json").exists():
            points = load(copy).points
            assert points.tolist() == expected[: len(points)].tolist()
        assert visible(write(copy, resume=True)) == visible(finished)
        assert np.array_equal(load(copy).points, expected)


@pytest.mark.parametrize("name", ["state/journal.bin", "points.csv"])
def test_a_half_written_tail_is_dropped(tmp_path, finished, name):
    folder = write(tmp_path / "run", die_after=3)
    if name == "points.csv":  # a row follows its block of the journal
        further = write(tmp_path / "further", die_after=4)
        shutil.copy(further / "state/journal.bin", folder / "state")
    with open(folder / name, "ab") as file:
        file.write((finished / name).read_bytes()[file.tell() :][:25])
    result = load(folder)
    assert len(result.points) == 3 + (name == "points.csv") and result.status == "unfinished"
    assert visible(write(folder, resume=True)) == visible(finished)


@pytest.mark.parametrize("lost", ["surfaces/branch-0-0001.vtu", "checkpoint", "journal"])
def test_after_a_power_cut_the_run_resumes_from_the_last_flush(
    tmp_path, finished, monkeypatch, lost
):
    folder = write(tmp_path / "run", die_after=1)
    monkeypatch.setattr(store_module, "FLUSH_SECONDS", 1e9)
    flushed = (folder / "state/journal.bin").stat().st_size
    write(folder, resume=True, die_after=3)
    journal = folder / "state/journal.bin"
    newest = folder / f"state/checkpoint-{journal.stat().st_size}.bin"
    if lost == "journal":
        journal.write_bytes(journal.read_bytes()[:flushed].ljust(journal.stat().st_size, b"\0"))
    else:
        (newest if lost == "checkpoint" else folder / lost).write_bytes(b"")
    if lost == "journal":  # nothing shows any more that the table's last rows are not a user's
        with pytest.warns(UserWarning, match="points-edited-1.csv"):
            write(folder, resume=True)
        (folder / "points-edited-1.csv").unlink()
    assert visible(write(folder, resume=True)) == visible(finished)


def test_earlier_results_are_refused_and_force_spares_other_files(finished):
    with pytest.raises(InputError, match="--resume.*--force.*--out"):
        write(finished)
    others = [finished / name for name in ("notes.txt", "surfaces/mine.vtu", "branch-a.pvd")]
    for path in others:
        path.write_text("mine")
    write(finished, force=True, surfaces="none")
    assert set(visible(finished)) == {
        path.relative_to(finished) for path in (*others, finished / "points.csv")
    }


@pytest.mark.parametrize("resume", [False, True])
def test_a_table_that_cmcfd_did_not_write_is_not_overwritten(tmp_path, resume):
    (tmp_path / "points.csv").write_text("x,y\n")
    with pytest.raises(InputError):
        write(tmp_path, resume=resume)
    assert [path.name for path in tmp_path.iterdir()] == ["points.csv"]


def test_a_run_without_solutions_gives_way_to_another_case(tmp_path):
    assert len(load(write(tmp_path, die_after=0)).points) == 0
    assert load(write(tmp_path, case=changed("grid", "size", [4, 6]))).complete


def test_a_table_saved_from_a_spreadsheet_is_not_misread_or_lost(finished):
    original, points = (finished / "points.csv").read_bytes(), load(finished).points
    edited = b"\xef\xbb\xbf" + original.replace(b",", b";").replace(b".", b",")
    (finished / "points.csv").write_bytes(edited)
    result = load(finished)
    assert np.array_equal(result.points, points) and "points.csv was changed" in str(result)
    with pytest.warns(UserWarning, match="Your version is now points-edited-1.csv"):
        write(finished, resume=True)
    assert (finished / "points.csv").read_bytes() == original
    assert (finished / "points-edited-1.csv").read_bytes() == edited


@pytest.mark.parametrize(
    "table, key, value, allowed",
    [
        ("continuation", "range", (0.5, 5), True),
        ("continuation", "range", [1, "2*pi"], True),
        ("continuation", "range", [1, "pi"], False),
        ("continuation", "switch", 2, True),
        ("output", "plots", False, True),
        ("continuation", "range", [2.0, 9.0], False),
        ("continuation", "switch", 0, False),
        ("continuation", "stop", "unstable", False),
        ("grid", "size", [4, 6], False),
    ],
)
def test_what_may_change_on_resuming(finished, table, key, value, allowed):
    case = changed(table, key, value)
    if allowed:
        assert load(write(finished, case=case, resume=True)).case == json.loads(json.dumps(case))
    else:
        with pytest.raises(InputError, match=f"{table}.{key} was"):
            write(finished, case=case, resume=True)
        assert load(finished).case == CASE


@pytest.mark.parametrize(
    "name, spoil, message",
    [
        ("run.json", lambda data: data.replace(b'version": ', b'version": 9'), "Upgrade cmcfd"),
        ("run.json", lambda data: data[:50], "damaged: run.json"),
        ("run.json", lambda data: b"[]", "damaged: run.json"),
        ("run.json", lambda data: data.replace(b'"case"', b'"cose"'), "damaged: run.json"),
        ("state/journal.bin", lambda data: data[:-9], "damaged: state/journal.bin"),
        ("state/journal.bin", lambda data: data.replace(b"3.14", b"3.15"), "damaged: state/j"),
    ],
)
def test_a_damaged_or_newer_run_is_refused(finished, name, spoil, message):
    (finished / name).write_bytes(spoil((finished / name).read_bytes()))
    with pytest.raises(InputError, match=message):
        load(finished)
    with pytest.raises(InputError, match=message):
        write(finished, resume=True)


def test_damaged_arrays_are_refused(finished):
    (checkpoint,) = finished.glob("state/checkpoint-*")
    for path in (checkpoint, finished / "state/journal.bin"):
        path.write_bytes(path.read_bytes()[:-1] + b"\x01")
    with pytest.raises(InputError, match="damaged: the checkpoint"):
        write(finished, resume=True)
    with pytest.raises(InputError, match="damaged: state/journal.bin"):
        read_seed(finished, ("branch", 0, -2))


def test_the_lock_excludes_a_second_run_and_dies_with_its_process(finished):
    code = (
        "import sys, pathlib; from cmcfd.results.store.folder import Folder;"
        "held = Folder(pathlib.Path(sys.argv[1])); held.lock(); print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code, finished], **pipes) as holder:
        holder.stdout.readline()
        for options in ({}, {"resume": True}, {"force": True}):
            with pytest.raises(InputError, match="Another run"):
                write(finished, **options)
        assert load(finished).complete
        holder.kill()
    assert load(write(finished, resume=True)).complete


def traced_bytes():
    """Without Python's table of interned names, which pathlib may happen to make it reallocate."""
    traces = tracemalloc.take_snapshot().traces
    return sum(it.size for it in traces if it.size < 10**5 or "pathlib" not in str(it.traceback))


def test_memory_and_checkpoints_do_not_pile_up(tmp_path):
    with RunFolder(tmp_path, resume=False, force=False) as claim:
        store = claim.open(Manifest(name="fake", case=CASE), surfaces="none", durable=True)
        tracemalloc.start()
        for advance in fake_engine.trace(steps=range(600)):
            store.append(advance)
            if advance.records[0].row["step"] == 100:
                early = traced_bytes()
        growth = traced_bytes() - early
        tracemalloc.stop()
    assert growth < 100_000
    assert len(list(tmp_path.glob("state/checkpoint-*"))) <= 2


def with_more_columns(advance):
    def widened(record):
        first, *rest = record.row.items()
        return replace(record, row=dict([first, ("nodes", 12), *rest, ("x_min", -1.5)]))

    return replace(advance, records=tuple(map(widened, advance.records)), size=(8,))


@pytest.mark.filterwarnings("error")
def test_a_run_resumed_with_more_columns_keeps_its_rows(tmp_path, finished):
    folder = write(tmp_path / "run", die_after=3)
    write(folder, resume=True, die_after=1, alter=with_more_columns)
    result = load(write(folder, resume=True, alter=with_more_columns))
    points, old = result.points, load(finished).points
    assert points[list(old.dtype.names)].tolist() == old.tolist()
    assert points.dtype == load(write(tmp_path / "new", alter=with_more_columns)).points.dtype
    assert points["nodes"].tolist() == [0, 0, 0, 12, 12]
    assert np.array_equal(points["x_min"], [np.nan] * 3 + [-1.5] * 2, equal_nan=True)
    with open(folder / "points.csv", newline="") as file:
        table = list(csv.DictReader(file))
    assert [(row["nodes"], row["x_min"]) for row in table] == [("0", "nan")] * 3 + [
        ("12", "-1.5")
    ] * 2
    assert visible(folder).keys() == visible(finished).keys() and result.warnings == ("a warning",)
    assert result.size == (8,) and json.loads((folder / "run.json").read_text())["size"] == [8]
    assert "(fd, patches of 8 x 8)" in str(result)


def test_on_macos_each_flush_ends_by_emptying_the_drive_s_cache(tmp_path, monkeypatch):
    fcntl, calls = pytest.importorskip("fcntl"), []
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", lambda descriptor, request: calls.append(request))
    monkeypatch.setattr(os, "fsync", lambda descriptor: calls.append("fsync"))
    with RunFolder(tmp_path) as folder:
        store = folder.open(Manifest(name="fake", case=CASE), surfaces="all", durable=True)
        for advance in fake_engine.trace():
            store.append(advance)
        store.close("complete", "")
    assert calls[-1] == 51 and 1 < calls.count(51) < calls.count("fsync")
