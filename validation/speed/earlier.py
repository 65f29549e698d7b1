"""Earlier versions of cmcfd, built from the history of a git clone."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from validation.speed.calls import ROOT

RELEASE = "7489a45"  # the first, which had no error bars
BASELINE = "8d4d108"  # it solved every surface of revolution on a grid of two dimensions


@contextmanager
def installed(commit: str) -> Iterator[Path]:
    """A temporary folder that holds the package of that commit, with its kernels compiled."""
    with tempfile.TemporaryDirectory() as folder:
        source, home = Path(folder, "source"), Path(folder, "home")
        subprocess.run(["git", "clone", "-q", "--no-checkout", ROOT, source], check=True)
        subprocess.run(["git", "-C", source, "checkout", "-q", commit], check=True)
        install = [sys.executable, "-m", "pip", "install", "-qq", "--no-deps", "--target"]
        subprocess.run([*install, home, source], check=True)
        yield home
