"""The command as a user meets it: statuses, messages and what it loads."""

import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import cmcfd
from cmcfd.cli import main

ROOT = Path(__file__).parents[2]
ONE_CAP = ["cap", "--set", "continuation=none", "--set", "grid.size=[8,16]"]
BARE = ["--set", "output.plots=false", "--set", "output.surfaces=none"]


@pytest.fixture(autouse=True)
def in_scratch(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


def after_command(arguments, expression, **settings):
    """The value of an expression in a new process that has run the command."""
    code = (
        "import os, sys; from cmcfd.cli import main\n"
        "try: main(sys.argv[1:])\n"
        f"finally: print({expression})"
    )
    environment = {k: v for k, v in os.environ.items() if not k.endswith("_NUM_THREADS")}
    done = subprocess.run(
        [sys.executable, "-c", code, *arguments],
        env=environment | settings,
        capture_output=True,
        text=True,
        check=True,
    )
    return done.stdout.splitlines()[-1]


def test_help_loads_no_numpy():
    assert after_command(["--help"], "'numpy' in sys.modules") == "False"


def test_a_bare_run_loads_nothing_for_plots_meshes_or_clusters():
    heavy = "{'matplotlib', 'meshio', 'dask'} & set(sys.modules)"
    assert after_command(["run", *ONE_CAP, *BARE], heavy) == "set()"
    assert cmcfd.load("cap-results").points["kind"].tolist() == ["saved"]


def test_a_spectral_run_loads_no_more_of_scipy_than_its_lapack():
    arguments = ["run", "cap", *BARE, "--set", "grid.tolerance=1e-6"]
    heavy = "{'scipy.linalg', 'scipy.sparse'} & set(sys.modules)"
    assert after_command([*arguments, "--set", "grid.symmetry='none'"], heavy) == "set()"


def test_numpys_tools_are_loaded_only_when_they_are_used():
    arguments = ["run", "pad-with-holes", *BARE, "--set", "continuation=none"]
    closeness = "sys.modules['numpy'].testing.assert_allclose.__name__"
    found = after_command(arguments, f"('numpy.testing' in sys.modules, {closeness})")
    assert found == "(False, 'assert_allclose')"


def test_a_run_on_patches_between_wires_loads_no_trees(kernels):
    arguments = ["run", "pad-with-holes", *BARE, "--set", "continuation=none"]
    heavy = "{'scipy.spatial', 'scipy.special'} & set(sys.modules)"
    assert after_command(arguments, heavy) == "set()"


def test_blas_gets_one_thread_unless_the_user_chose():
    setting = "os.environ.get('OPENBLAS_NUM_THREADS')"
    assert after_command(["gallery"], setting) == "1"
    assert after_command(["gallery"], setting, OPENBLAS_NUM_THREADS="2") == "2"
    assert after_command(["gallery"], setting, OMP_NUM_THREADS="2") == "None"


def test_the_version_is_the_package_s(capsys):
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out == f"cmcfd {version}\n"


def test_every_public_name_exists():
    assert all(getattr(cmcfd, name) for name in dir(cmcfd))
    assert not hasattr(cmcfd, "solve")


def test_from_the_gallery_to_meshes_and_a_report(capsys):
    assert main(["gallery"]) == 0
    assert "bridge" in capsys.readouterr().out
    assert main(["gallery", "cap"]) == 0
    Path("mine.toml").write_text(capsys.readouterr().out, encoding="utf-8")
    assert main(["run", "mine.toml", *ONE_CAP[1:], "--set=liquid.volume=1"]) == 0
    assert "(stable)" in capsys.readouterr().out
    export = ["export", "mine-results", "--format=stl", "--closed"]
    assert [main(export), main(export), main([*export, "--force"])] == [0, 2, 0]
    assert main(["report", "mine-results"]) == 0
    written = {path.name for path in Path("mine-results").rglob("*")}
    assert {"diagram.png", "branch-0.pvd", "branch-0-0000.stl", "report.html"} <= written


def test_converge_prints_its_table_and_keeps_earlier_results(capsys):
    command = ["converge", "cap", "--set", "continuation=none", "--set", "grid.size=[16,32]", *BARE]
    assert main(command) == 0
    assert "pressure" in capsys.readouterr().out
    assert Path("cap-convergence-results/convergence.csv").is_file()
    assert main(command) == 2


@pytest.mark.parametrize(
    "arguments, words",
    [
        ("run brige", "bridge"),
        ("run missing.toml", "missing.toml"),
        ("run cap --set grid.sise=[8,8]", "grid.sise"),
        ("run cap --set grid.size", "KEY=VALUE"),
        ("run cap --set grid.size=[400000,400000]", "grid.size"),
        ("run cap --resume --force", "Choose one"),
        ("run cap --out file", "Cannot write to file"),
        ("run cap --out file/below", "Cannot write to file"),
        ("run cap --out=", "--out"),
        ("run cap --from nowhere", "nowhere"),
        ("run cap --from-step 3", "--from DIR"),
        ("gallery nothing", "nothing"),
        ("refine .", "holds no run"),
        ("export file --format stl", "is a file"),
        ("report nowhere", "no folder nowhere"),
        ("sweep bridge --vary hh=1,2", "no such parameter"),
        ("sweep bridge --vary h", "h=1,2,3"),
        ("sweep bridge --vary h=1,,2", "h=1,2,3"),
        ("sweep bridge --vary h=1 --vary h=2", "twice"),
        ("sweep bridge --vary grid.bakend=fd,chebyshev", "grid.bakend"),
        ("sweep bridge --vary h=1,2 --jobs 0", "--jobs"),
        ("sweep bridge --vary h=1,2 --scheduler no-scheme://", "tcp://HOST:8786"),
    ],
)
def test_a_mistake_gives_status_2_and_writes_nothing(capsys, tmp_path, arguments, words):
    Path("file").write_text("mine")
    assert main(arguments.split()) == 2
    output = capsys.readouterr()
    assert words in output.err and not output.out
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


def test_a_pressure_that_no_surface_holds_gives_status_3_and_blocks_no_second_try(capsys):
    command = ["run", *ONE_CAP, *BARE, "--set", "liquid.volume=none", "--set"]
    assert main([*command, "liquid.pressure=3"]) == 3
    assert "stopped early" in capsys.readouterr().err
    assert main([*command, "liquid.pressure=1"]) == 0


def test_a_reader_that_leaves_early_is_no_error():
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "cmcfd", "gallery"]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, check=False)
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, b"")


def test_the_quick_exit_keeps_the_status_the_output_and_the_exit_handlers():
    script = (
        "import atexit; from cmcfd.cli.process import exit_after; "
        "exit_after(lambda: atexit.register(print, 'tidied') and print('done') or 3)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, check=False)
    assert (done.returncode, done.stdout.split()) == (3, [b"done", b"tidied"])


def test_a_single_bridge_lists_the_forces_that_do_not_vanish(capsys):
    assert main(["run", "spheres", "--set=continuation=none", *BARE]) == 0
    said = capsys.readouterr().out
    assert said.count("force_") == 2 and "_x" not in said


def test_a_run_without_a_solution_says_so_on_export(capsys):
    too_high = ["--set=liquid.volume=none", "--set=liquid.pressure=3"]
    assert main(["run", "cap", "--set=continuation=none", *too_high, *BARE]) == 3
    assert main(["export", "cap-results", "--format=stl"]) == 2
    assert "no solutions to export" in capsys.readouterr().err
