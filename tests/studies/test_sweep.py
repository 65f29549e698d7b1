"""Sweeps: serial, on local processes, and on a scheduler that loses a worker."""

import csv
import subprocess
import sys
from contextlib import ExitStack

import numpy as np
import pytest

import cmcfd
from cmcfd.cli import main
from cmcfd.cli.values import varied

SETTINGS = (
    "grid.size=[8,16]",
    "continuation.range=[2.9,3.1]",
    "continuation.save_at=none",
    "output.plots=false",
    "output.surfaces=none",
    "liquid.volume=3",
)


def bridge(*settings):
    return cmcfd.Case.read("bridge", [*SETTINGS, *settings])


def command(folder, *options):
    settings = [f"--set={setting}" for setting in SETTINGS]
    return main(["sweep", "bridge", "--out", str(folder), *settings, *options])


def table(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def assert_same_points(found, wanted):
    assert found.dtype == wanted.dtype
    for name in ("case", "h", "step", "kind", "index"):
        assert found[name].tolist() == wanted[name].tolist()
    for name in ("volume", "pressure", "area", "mu_1"):
        assert found[name] == pytest.approx(wanted[name], rel=1e-9)


def test_values_are_split_outside_brackets_and_quotes():
    options = ["h = 1, 2.5", "grid.size=[8,16],[16,32]", 'liquid.load="max(x,0)",hypot(x,y)']
    assert varied(options) == {
        "h": [1, 2.5],
        "grid.size": [[8, 16], [16, 32]],
        "liquid.load": ["max(x,0)", "hypot(x,y)"],
    }


def test_a_grid_is_merged_in_order_and_failed_cases_are_recorded(tmp_path, capsys):
    assert command(tmp_path, "--vary=h=1,1.2", "--vary=grid.size=[8,16],[1,1]") == 3
    assert "2 of 4 cases complete" in capsys.readouterr().out
    cases = table(tmp_path / "cases.csv")
    assert [(case["h"], case["status"]) for case in cases] == [
        (h, status) for h in ("1", "1.2") for status in ("complete", "failed")
    ]
    assert "too coarse" in cases[1]["reason"]
    rows = [row for row in table(tmp_path / "points.csv") if row["case"] == "2"]
    alone = cmcfd.run(bridge("h=1.2")).points
    assert [float(row["pressure"]) for row in rows] == alone["pressure"].tolist()
    assert {(row["h"], row["grid.size"]) for row in rows} == {("1.2", "[8, 16]")}
    assert cmcfd.load(tmp_path / "cases/0002").points.tolist() == alone.tolist()


def test_the_start_of_a_continued_parameter_has_its_own_column():
    case = bridge("continuation.parameter=h", "continuation.range=[0.9,1.1]")
    points = cmcfd.sweep(case, {"h": [1.0], "continuation.eigenvalues": np.array([4, 5])}).points
    assert set(points["parameters.h"]) == {1.0} and points["h"].max() == pytest.approx(1.1)
    assert np.array_equal(np.isnan(points["mu_5"]), points["case"] == 0)


@pytest.mark.parametrize(
    "vary, settings, column",
    [
        ({"h": [1.0, 1.1]}, [], [7.5]),
        ({"case": [7.5, 8.5]}, [], [7.5, 8.5]),
        ({"case": [7.5, 7.6]}, ["continuation.parameter=case", "continuation.range=[7,8]"], [7, 8]),
    ],
)
def test_a_parameter_named_case_leaves_the_case_numbers_alone(tmp_path, vary, settings, column):
    case = bridge("parameters.case=7.5", "liquid.volume='3 + case/100'", *settings)
    points = cmcfd.sweep(
        case.with_values({"continuation": None} if not settings else {}), vary, out=tmp_path
    ).points
    assert set(points["case"]) == {0, 1} and set(column) <= set(points["parameters.case"])
    assert points["volume"] == pytest.approx(3 + points["parameters.case"] / 100)
    assert {row["case"] for row in table(tmp_path / "points.csv")} == {"0", "1"}
    if settings:
        assert set(points["parameters.case.start"]) == {7.5, 7.6}


def test_a_spreadsheet_sees_varied_formulas_as_text(tmp_path):
    values = ["=1+1", "-h+4", "+3", "@x", "2+1", -1.5]
    swept = cmcfd.sweep(bridge("continuation=none"), {"liquid.volume": values}, out=tmp_path)
    cells = [row["liquid.volume"] for row in table(tmp_path / "cases.csv")]
    assert cells == ["'=1+1", "'-h+4", "'+3", "'@x", "2+1", "-1.5"]
    assert table(tmp_path / "points.csv")[0]["liquid.volume"] == "'-h+4"
    assert swept.cases["liquid.volume"][:5].tolist() == values[:5]


@pytest.mark.long
def test_an_interrupted_sweep_resumes_with_the_remaining_cases(tmp_path):
    def interrupt(line):
        raise KeyboardInterrupt

    vary, lines = {"h": [0.9, 1.0, 1.1]}, []
    with pytest.raises(KeyboardInterrupt):
        cmcfd.sweep(bridge(), vary, out=tmp_path, progress=interrupt)
    statuses = [case["status"] for case in table(tmp_path / "cases.csv")]
    assert statuses == ["complete", "pending", "pending"]
    for case, values, options, words in [
        (bridge(), vary, {}, "--resume"),
        (bridge(), {"h": [0.9]}, {"resume": True}, "--vary was"),
        (bridge("continuation.range=[2,4]"), vary, {"resume": True}, "continuation.range"),
    ]:
        with pytest.raises(cmcfd.InputError, match=words):
            cmcfd.sweep(case, values, out=tmp_path, **options)
    resumed = cmcfd.sweep(bridge(), vary, out=tmp_path, resume=True, progress=lines.append)
    assert resumed.complete and len(lines) == 2
    assert_same_points(resumed.points, cmcfd.sweep(bridge(), vary).points)
    replaced = cmcfd.sweep(bridge(), {"h": [1.3]}, out=tmp_path, force=True)
    assert set(replaced.points["h"]) == {1.3} and not (tmp_path / "cases/0001/run.json").exists()


def test_without_dask_the_message_says_what_to_install(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert command(tmp_path / "out", "--vary=h=1,2", "--jobs=2") == 2
    assert "cmcfd[sweep]" in capsys.readouterr().err and not (tmp_path / "out").exists()


@pytest.mark.long
def test_local_processes_keep_each_run(tmp_path):
    assert command(tmp_path, "--vary=h=0.9,1,1.1", "--jobs=2") == 0
    assert [case["status"] for case in table(tmp_path / "cases.csv")] == ["complete"] * 3
    assert set(cmcfd.load(tmp_path / "cases/0002").points["h"]) == {1.1}


@pytest.mark.long
def test_24_bridges_on_a_scheduler_survive_a_worker_s_death(tmp_path):
    from distributed import Client, LocalCluster

    def threads():
        import os

        from threadpoolctl import threadpool_info

        return os.environ["CMCFD_THREADS"], {pool["num_threads"] for pool in threadpool_info()}

    vary = {"h": np.linspace(0.8, 1.3, 6), "liquid.volume": [2.9, 2.95, 3.0, 3.1]}
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with ExitStack() as stack:
        cluster = LocalCluster(n_workers=0, scheduler_kwargs={"dashboard": False}, **local)
        address = stack.enter_context(cluster).scheduler_address
        start = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--host=127.0.0.1"]
        start += ["--nthreads=1", "--no-nanny", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
        workers = []
        for _ in range(2):
            workers.append(stack.enter_context(subprocess.Popen(start, stderr=subprocess.DEVNULL)))
            stack.callback(workers[-1].kill)
        client = stack.enter_context(Client(address, set_as_default=False))
        client.wait_for_workers(2, timeout=120)

        def kill_a_worker(line):
            if line.startswith("[3/24]"):
                workers[0].kill()

        swept = cmcfd.sweep(bridge(), vary, out=tmp_path, scheduler=address, progress=kill_a_worker)
        assert workers[0].wait(timeout=60) != 0
        survivors = client.run(threads, on_error="ignore")
        assert list(survivors.values()) == [("1", {1})]
    assert swept.complete and len(swept.cases) == 24 and not (tmp_path / "cases").exists()
    assert len(table(tmp_path / "points.csv")) == len(swept.points)
    assert_same_points(swept.points, cmcfd.sweep(bridge(), vary).points)
