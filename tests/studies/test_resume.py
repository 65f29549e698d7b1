"""Real bridge runs that are killed, starved, extended and refined."""

import os
import random
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import cmcfd
from cmcfd.cli import main

SETTINGS = (
    "grid.size=[12,24]",
    "continuation.range=[0.7,9]",
    "continuation.save_at=[4,6.5]",
    "continuation.switch=1",
    "output.plots=false",
    "output.surfaces=marked",
)
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")


def bridge(*settings):
    return cmcfd.Case.read("bridge", [*SETTINGS, *settings])


def launch(folder, **options):
    command = [sys.executable, "-m", "cmcfd", "run", "bridge", "--out", folder, "--resume"]
    command += [f"--set={setting}" for setting in SETTINGS]
    pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(command, **pipes, **options)


def stored_bytes(folder):
    journal = folder / "state/journal.bin"
    return journal.stat().st_size if journal.exists() else 0 if folder.exists() else -1


def wait_until_stored(process, folder, size):
    while process.poll() is None and stored_bytes(folder) < size:
        time.sleep(0.001)


def assert_same_marked_points(result, expected):
    def marked(run):
        rows = run.points[np.isin(run.points["kind"], ("saved", "fold", "bifurcation"))]
        return rows[np.lexsort((rows["volume"], rows["branch"]))]

    found, wanted = marked(result), marked(expected)
    for name in ("branch", "kind", "multiplicity", "index", "neutral"):
        assert found[name].tolist() == wanted[name].tolist()
    # Beyond a regridding, a different sequence of steps gives a slightly different grid.
    same_steps = np.array_equal(result.points["step"], expected.points["step"])
    for name in ("volume", "pressure", "area"):
        assert found[name] == pytest.approx(wanted[name], rel=1e-8 if same_steps else 1e-2)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return cmcfd.run(bridge(), out=tmp_path_factory.mktemp("whole"))


def test_a_run_killed_at_20_moments_equals_an_uninterrupted_one(whole, tmp_path):
    folder, chance = tmp_path / "run", random.Random(6)
    sizes = sorted(chance.uniform(0, 0.9) * stored_bytes(whole.folder) for _ in range(19))
    kills = rows = 0
    for size in (0, *sizes):  # the first kill comes before the first step
        target = max(size, stored_bytes(folder) + 1)
        with launch(folder) as process:
            wait_until_stored(process, folder, target)
            time.sleep(chance.choice([0, 0.001, 0.01]) * chance.random())
            process.kill()
            assert "Traceback" not in process.stderr.read()
        assert process.returncode not in (2, 3)
        kills += process.returncode != 0
        if size:
            rows, before = len(cmcfd.load(folder).points), rows
            assert rows >= before
    result = cmcfd.run(bridge(), out=folder, resume=True)
    assert kills > 10 and len(result.branches) == 3 and len(result.events) >= 3
    assert result.points["step"].tolist() == whole.points["step"].tolist()
    assert_same_marked_points(result, whole)
    assert result.files.keys() == whole.files.keys()
    assert len((folder / "points.csv").read_text().splitlines()) == len(whole.points) + 1


@posix
@pytest.mark.parametrize("stop", ["SIGINT", "SIGTERM"])
def test_a_signal_stops_the_run_tidily(tmp_path, stop):
    # A shell makes its background jobs ignore SIGINT, and a child would inherit that.
    def heed():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with launch(tmp_path, preexec_fn=heed) as process:
        wait_until_stored(process, tmp_path, 50_000)
        process.send_signal(getattr(signal, stop))
        message = process.stderr.read()
    assert process.returncode == 3 and "--resume" in message and "Traceback" not in message
    result = cmcfd.load(tmp_path)
    assert result.status == "stopped"
    assert len((tmp_path / "points.csv").read_text().splitlines()) == len(result.points) + 1


@posix
def test_a_full_disk_loses_only_the_step_under_way(whole, tmp_path):
    import resource

    limit = stored_bytes(whole.folder) // 2

    def shrink_the_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))

    with launch(tmp_path, preexec_fn=shrink_the_disk) as process:
        message = process.stderr.read()
    assert process.returncode == 3 and "Make room" in message and "Traceback" not in message
    assert 0.4 < len(cmcfd.load(tmp_path).points) / len(whole.points) < 0.6
    assert_same_marked_points(cmcfd.run(bridge(), out=tmp_path, resume=True), whole)


def test_resuming_widens_the_range_and_follows_more_branches(whole, tmp_path):
    small = cmcfd.run(bridge("continuation.range=[2,7]", "continuation.switch=0"), out=tmp_path)
    with pytest.raises(cmcfd.InputError, match="parameters.h was"):
        cmcfd.run(bridge("h=1.5"), out=tmp_path, resume=True)
    large = cmcfd.run(bridge(), out=tmp_path, resume=True)
    assert large.points[: len(small.points)].tobytes() == small.points.tobytes()
    assert_same_marked_points(large, whole)
    again = cmcfd.run(bridge(), out=tmp_path, resume=True)
    assert again.points.tobytes() == large.points.tobytes()


def test_a_wider_range_may_bring_new_values_to_save(tmp_path):
    def resume(ends, values):
        settings = [f"continuation.range={ends}", f"continuation.save_at={values}"]
        return cmcfd.run(bridge(*settings, "continuation.switch=0"), out=tmp_path, resume=True)

    resume([3, 4], [3.5])
    for traced_already in ([3.5, 3.7], [3.5, 4], [4.5]):
        with pytest.raises(cmcfd.InputError, match="save_at was.*outside the old range"):
            resume([2, 5], traced_already)
    points = resume([2, 5], ["5/2", 3.5, 4.01, 5]).points
    saved = np.sort(points["volume"][points["kind"] == "saved"])
    assert saved == pytest.approx([2.5, 3.5, 4.01, 5], rel=1e-12)


def test_a_bulged_bridge_is_refined_across_backends_and_back(whole, tmp_path, capsys):
    def refine(source, name, *options):
        assert main(["refine", str(source), "--out", str(tmp_path / name), *options]) == 0
        (row,) = cmcfd.load(tmp_path / name).points
        assert (row["kind"], row["index"], row["neutral"]) == ("saved", 0, 1)
        assert row["volume"] == pytest.approx(6.5, rel=1e-10)
        return row["pressure"]

    spectral = ["--set=grid.backend=chebyshev", "--set=grid.size=[20,24]"]
    exact = refine(whole.folder, "spectral", "--branch=1", *spectral)
    assert "branch 1, step" in capsys.readouterr().out
    coarse, fine = (
        refine(tmp_path / "spectral", f"fd{n}", "--set=grid.backend=fd", f"--set=grid.size={size}")
        for n, size in enumerate(([24, 48], [48, 96]))
    )
    assert (coarse - exact) / (fine - exact) == pytest.approx(4, rel=0.1)


def test_refining_an_event_locates_it_on_the_new_grid(whole, tmp_path):
    (step,) = whole.events["step"][whole.events["kind"] == "bifurcation"][:1]
    options = ["--set=grid.backend=chebyshev", "--set=grid.size=[20,8]", "--out", str(tmp_path)]
    assert main(["refine", str(whole.folder), f"--step={step}", *options]) == 0
    (row,) = cmcfd.load(tmp_path).points
    assert (row["volume"], row["multiplicity"]) == (pytest.approx(5.8442080591, rel=1e-6), 2)


def test_tracked_curves_are_stored_and_their_range_widens(tmp_path):
    settings = ["continuation.range=[5,6.2]", "continuation.save_at=none", "continuation.switch=0"]
    settings += ["liquid.volume=5.5", "track.parameter=h"]
    cmcfd.run(bridge(*settings, "track.range=[0.99,1.01]"), out=tmp_path)
    wider = bridge(*settings, "track.range=[0.99,1.03]", "output.plots=true")
    (curve,) = cmcfd.run(wider, out=tmp_path, resume=True).curves
    assert sorted(curve.points["h"][[0, -1]]) == pytest.approx([0.99, 1.03])
    assert len((tmp_path / "limits.csv").read_text().splitlines()) == len(curve.points) + 1
    top = cmcfd.load(tmp_path).limit_surface(0, curve.points["step"][-1]).points[-1, :, 2]
    assert top == pytest.approx(curve.points["h"][-1]) and (tmp_path / "limits.png").is_file()


def test_a_continuation_starts_from_a_stored_solution(whole, tmp_path, capsys):
    source = ["--from", str(whole.folder), "--out", str(tmp_path)]
    settings = [*SETTINGS, "grid.size=[16,32]", "continuation.range=[6.4,6.8]"]
    settings = [f"--set={setting}" for setting in (*settings, "continuation.save_at=none")]
    assert main(["run", "bridge", *source, "--from-branch=1", *settings]) == 0
    result = cmcfd.load(tmp_path)
    assert set(result.points["neutral"]) == {1} and "saved at volume = 6.5" in result.started_from
    assert [result.points["volume"].min(), result.points["volume"].max()] == pytest.approx(
        [6.4, 6.8]
    )
    for mistake, words in [
        (["bridge", *source, "--from-branch=7"], "no branch 7"),
        (["bridge", *source, "--from-step=999"], "no step 999"),
        (["bridge", *source, "--out", str(whole.folder)], "cannot write there"),
        (["cap", *source], "surface.topology"),
    ]:
        assert main(["run", *mistake, "--force"]) == 2
        assert words in capsys.readouterr().err


def test_a_case_with_units_shows_them_and_resumes_with_a_wider_range(tmp_path, capsys):
    case = tmp_path / "drop.toml"
    case.write_text(
        """
        surface.topology = "disk"
        boundary.rim = { wire = ["cos(t)", "sin(t)", 0], unit = "mm" }
        liquid = { volume = "2 uL", surface_tension = "72 mN/m" }
        continuation.parameter = "volume"
        """
    )

    def command(ends, *more):
        settings = ["grid.size=[8,16]", "output.plots=false", f"continuation.range={ends}", *more]
        options = [f"--set={setting}" for setting in settings]
        return main(["run", str(case), "--out", str(tmp_path), "--resume", *options])

    assert command(["2 uL", "2.5 uL"]) == 0
    assert "volume 2 µL" in capsys.readouterr().err
    assert command(["2 uL", "2400 nL"]) == 2
    assert command(["2 uL", "0.003 mL"], "title=Wider") == 0
    assert cmcfd.load(tmp_path).points["volume"].max() == pytest.approx(3e-9, rel=1e-9, abs=0)


def test_resuming_a_finished_run_on_patches_keeps_its_summary(tmp_path):
    case = cmcfd.Case.read("groove", ["continuation=none", "output.plots=false"])
    first = str(cmcfd.run(case, out=tmp_path))
    assert "patches" in first and str(cmcfd.run(case, out=tmp_path, resume=True)) == first
