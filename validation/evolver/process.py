"""Run Surface Evolver as a child process and time what it prints."""

import os
import shutil
import subprocess
import tempfile
import threading
import time
from dataclasses import dataclass
from pathlib import Path

INPUTS = Path(__file__).resolve().parent
PROGRAMS = ("evolver-nox-d", "evolver")


class EvolverError(RuntimeError):
    """Surface Evolver is missing, or did not finish its job."""


@dataclass(frozen=True)
class Line:
    """A printed line ``@tag number ...`` and the seconds since launch at which it arrived."""

    tag: str
    numbers: tuple[float, ...]
    arrival: float


@dataclass(frozen=True)
class Transcript:
    """The tagged lines of one process, and its wall and CPU seconds from launch to exit."""

    lines: tuple[Line, ...]
    wall_time: float
    cpu_time: float

    def tagged(self, tag: str) -> list[Line]:
        return [line for line in self.lines if line.tag == tag]


def executable() -> str:
    """The path of Surface Evolver; raises `EvolverError` if it is not installed."""
    for name in PROGRAMS:
        if path := shutil.which(name):
            return path
    raise EvolverError(
        f"Surface Evolver is not on the PATH (looked for {' and '.join(PROGRAMS)}). "
        "On Debian or Ubuntu, install it with: apt-get install evolver-nox"
    )


def run(datafile: str, commands: str, *, time_limit: float = 900.0) -> Transcript:
    """Load one of this package's datafiles, run the commands and quit.

    Evolver flushes after every ``printf``, so a line arrives when it is printed.
    """
    program = executable()
    with tempfile.TemporaryDirectory() as folder:
        script = Path(folder, "job.cmd")
        script.write_text(f'quiet on;\n{commands}\nquiet off; printf "\\n@done\\n";\nquit 0\n')
        cpu_before, launch = _children_cpu(), time.perf_counter()
        with subprocess.Popen(
            [program, "-x", "-f", str(script), datafile],  # -x: exit on an error, do not prompt
            cwd=INPUTS,
            env={**os.environ, "HOME": folder},  # keeps the user's history and settings out
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
        ) as child:
            assert child.stdout is not None
            watchdog = threading.Timer(time_limit, child.kill)
            watchdog.start()
            try:
                output = [(text, time.perf_counter() - launch) for text in child.stdout]
                child.wait()
            finally:
                watchdog.cancel()
                child.kill()
        wall_time = time.perf_counter() - launch

    lines = tuple(_parse(text, arrival) for text, arrival in output if text.startswith("@"))
    if child.returncode or not lines or lines[-1].tag != "done":
        tail = "".join(text for text, _ in output[-15:])
        raise EvolverError(
            f"Surface Evolver stopped on {datafile} with status {child.returncode} after "
            f"{wall_time:.0f} s (limit {time_limit:g} s). Its last output:\n{tail}"
        )
    return Transcript(lines, wall_time, _children_cpu() - cpu_before)


def _parse(text: str, arrival: float) -> Line:
    tag, *words = text[1:].split()
    return Line(tag, tuple(map(float, words)), arrival)


def _children_cpu() -> float:
    import resource  # finer than the ticks of os.times, but not on every system

    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
