"""The source distribution holds all that its tests read."""

import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_the_sdist_holds_every_source_test_helper_example_and_page(tmp_path):
    built = shutil.ignore_patterns("__pycache__", "*.so", "*.pyd")
    for folder in ("cmcfd", "docs", "examples", "tests", "validation"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=built)
    for name in ("LICENSE", "MANIFEST.in", "README.md", "pyproject.toml", "setup.py"):
        shutil.copy(ROOT / name, tmp_path)
    files = (path for path in tmp_path.rglob("*") if path.is_file())
    wanted = {path.relative_to(tmp_path).as_posix() for path in files}
    build = "from setuptools.build_meta import build_sdist; build_sdist('dist')"
    subprocess.run([sys.executable, "-c", build], cwd=tmp_path, check=True, capture_output=True)
    with tarfile.open(*tmp_path.glob("dist/*.tar.gz")) as archive:
        packed = {name.partition("/")[2] for name in archive.getnames()}
    assert "tests/conftest.py" in wanted and wanted - packed == set()
