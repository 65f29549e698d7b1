"""What the user hears when memory or the compiled kernels are lacking."""

import errno
import importlib
import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

import cmcfd
from cmcfd.cli import main
from cmcfd.linalg import compiled
from tests import fake_engine

RUN = ["run", "bridge", "--set=output.plots=false", "--out=out"]
run_module = importlib.import_module("cmcfd.studies.run")


@pytest.fixture(autouse=True)
def scripted(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(run_module, "trace", fake_engine.trace)


def raising(error):
    def fail(*arguments, **options):
        raise error

    return fail


@pytest.mark.parametrize(
    "error",
    [
        MemoryError(),
        OSError(errno.ENOMEM, "Cannot allocate memory"),
        RuntimeError("SUPERLU_MALLOC fails for buf in intCalloc()"),
        RuntimeError("can't start new thread"),
        ImportError("libscipy_openblas.so: failed to map segment from shared object"),
    ],
)
def test_every_sign_of_a_shortage_gives_the_same_answer(monkeypatch, error, capsys):
    for name in ("run", "converge"):
        module = importlib.import_module(f"cmcfd.studies.{name}")
        monkeypatch.setattr(module, "trace", raising(error))
        with pytest.raises(cmcfd.ComputationError, match="Out of memory.*grid.size"):
            getattr(cmcfd, name)("bridge", out=name)
    assert "Out of memory" in cmcfd.sweep("bridge", {"h": [1]}).cases["reason"][0]
    monkeypatch.setattr("cmcfd.results.load.load", raising(error))
    assert main(["export", "run", "--format=stl"]) == 3
    message = capsys.readouterr().err
    assert "Out of memory" in message and "grid.size" not in message


def test_a_shortage_while_drawing_still_gives_the_rows(monkeypatch):
    monkeypatch.setattr(run_module, "_write_pictures", raising(MemoryError()))
    with pytest.raises(cmcfd.ComputationError, match="Out of memory") as caught:
        cmcfd.run("bridge", out="out")
    assert len(caught.value.result.points) == len(cmcfd.load("out").points) == 5


@pytest.mark.parametrize("present", [True, False])
def test_missing_kernels_are_named_in_the_version_in_run_json_and_on_a_large_grid(
    monkeypatch, tmp_path, present, capsys
):
    monkeypatch.setattr(compiled, "available", lambda: present)
    monkeypatch.setattr("cmcfd.studies.resources.find_spec", lambda name: present or None)
    with pytest.raises(SystemExit):
        main(["--version"])
    first, *more = capsys.readouterr().out.splitlines()
    assert first == f"cmcfd {cmcfd.__version__}" and ("C compiler" in "".join(more)) != present
    assert main(RUN) == 0 and "compiler" not in capsys.readouterr().err
    assert json.loads((tmp_path / "out/run.json").read_text())["compiled_kernels"] is present
    assert main([*RUN, "--force", "--set=grid.size=[256,256]"]) == 0
    assert capsys.readouterr().err.count("C compiler") == (not present)

    def growing(*arguments, **options):
        return (replace(it, size=(256, 256)) for it in fake_engine.trace())

    monkeypatch.setattr(run_module, "trace", growing)
    assert main([*RUN, "--force"]) == 0
    assert capsys.readouterr().err.count("C compiler") == (not present)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
def test_a_grid_too_large_for_ulimit_is_refused_before_any_work(tmp_path):
    command = 'ulimit -v 1500000; "$0" -m cmcfd run cap --set grid.size=[1500,3000] --out "$1"'
    done = subprocess.run(
        ["bash", "-fc", command, sys.executable, tmp_path / "out"],
        cwd=Path(cmcfd.__file__).parents[1],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 2 and "grid.size = [1500, 3000] needs about" in done.stderr
