"""``cmcfd.run`` around a scripted trace: what it does with each way that a run can end."""

import errno
import gc
import importlib
from functools import partial
from itertools import islice

import pytest

import cmcfd
from cmcfd.cli import main
from cmcfd.diagram.records import Ending
from tests import fake_engine

FOLDER = "bridge-results"


@pytest.fixture(autouse=True)
def engine(monkeypatch, tmp_path):
    """Sets the trace that ``run`` calls."""
    monkeypatch.chdir(tmp_path)
    use = partial(monkeypatch.setattr, importlib.import_module("cmcfd.studies.run"), "trace")
    use(fake_engine.trace)
    return use


def failing(error, after):
    def trace(*arguments, **options):
        yield from islice(fake_engine.trace(*arguments, **options), after)
        raise error

    return trace


def command(*options):
    return main(["run", "bridge", "--set", "output.plots=false", *options])


def test_without_a_folder_surfaces_last_as_long_as_the_result(tmp_path):
    rows = []
    result = cmcfd.run("bridge", progress=rows.append)
    assert [row["step"] for row in rows] == result.points["step"].tolist() == [0, 1, 2, -1, -2]
    assert result.folder is None and not any(tmp_path.iterdir())
    gc.collect()
    assert result.surface(0, -1).points[0, 0, 2] == -1
    scratch = result.files["branch", 0, 0].parents[1]
    del result
    gc.collect()
    assert not scratch.exists()


def test_a_branch_given_up_raises_with_the_whole_result(engine):
    engine(partial(fake_engine.trace, last=Ending("Newton failed", early=True)))
    with pytest.raises(cmcfd.ComputationError, match="branch 0: Newton failed") as caught:
        cmcfd.run("bridge")
    result = caught.value.result
    assert len(result.points) == 5 and not result.complete
    assert result.surface(0, 2).points.shape == (3, 4, 3)
    assert "gave up: Newton failed" in str(result)


def test_the_diagram_is_drawn_after_an_early_stop(engine, tmp_path):
    engine(failing(cmcfd.ComputationError("no equilibrium"), after=3))
    assert main(["run", "bridge", "--set", "output.surfaces=none"]) == 3
    assert (tmp_path / FOLDER / "diagram.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "error, words",
    [
        (cmcfd.ComputationError("no equilibrium"), "no equilibrium"),
        (cmcfd.InputError("the angle reached 180"), "angle reached 180"),
        (MemoryError(), "out of memory"),
        (KeyboardInterrupt(), "interrupted"),
        (OSError(errno.ENOSPC, "No space left on device"), "make room"),
    ],
)
def test_an_early_stop_gives_status_3_and_resumes(engine, capsys, error, words):
    engine(failing(error, after=3))
    assert command() == 3
    assert words in capsys.readouterr().err.lower()
    result = cmcfd.load(FOLDER)
    assert len(result.points) == 3 and result.status == "stopped" and words in result.reason.lower()
    engine(fake_engine.trace)
    assert command("--resume") == 0
    assert cmcfd.load(FOLDER).points["step"].tolist() == list(fake_engine.STEPS)


def test_a_disk_that_stays_full_still_gives_the_rows_so_far(monkeypatch):
    def full(*arguments, **options):
        raise OSError(errno.ENOSPC, "No space left on device")

    def fill_the_disk(row):
        if row["step"] == 1:
            for writer in ("write_checkpoint", "write_manifest"):
                monkeypatch.setattr(f"cmcfd.results.store.writer.{writer}", full)

    with pytest.raises(cmcfd.ComputationError, match="No space left.*--resume") as caught:
        cmcfd.run("bridge", out=FOLDER, progress=fill_the_disk)
    assert len(caught.value.result.points) == len(cmcfd.load(FOLDER).points) == 2


def test_input_that_the_engine_refuses_changes_nothing_on_disk(engine, tmp_path):
    def refuse(*arguments, **options):
        raise cmcfd.InputError("grid.size is too large")

    assert command() == 0
    engine(refuse)
    assert command("--force") == command("--out", "new") == 2
    assert cmcfd.load(FOLDER).complete and not (tmp_path / "new").exists()


def test_progress_goes_to_stderr_and_the_summary_to_stdout(capsys):
    assert command() == 0
    output = capsys.readouterr()
    assert "branch 0, step -1: fold at volume = 2.808" in output.err and "\r" not in output.err
    assert output.out.startswith("bridge: 5 solutions on 1 branch") and FOLDER in output.out
    assert command("--force", "--quiet") == 0
    assert capsys.readouterr() == (output.out, "")


def test_a_terminal_gets_a_live_line_that_is_erased(capsys, monkeypatch):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    assert command() == 0
    screen = [line.split("\r")[-1] for line in capsys.readouterr().err.split("\n")]
    assert len(screen) == 2 and screen[0].startswith("branch 0, step -1: fold") and not screen[1]
