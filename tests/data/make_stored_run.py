"""Write a small run, stopped halfway, in the current format.

    python tests/data/make_stored_run.py

Once a format is released, keep its folder as it is: it shows that users' runs still open.
"""

from contextlib import suppress
from pathlib import Path

import cmcfd
from cmcfd.results.store.manifest import FORMAT_VERSION

SETTINGS = (
    "grid.size=[8,16]",
    "continuation.range=[3,7]",
    "continuation.save_at=[4,6.5]",
    "continuation.switch=1",
    "output.surfaces=marked",
    "output.plots=false",
)


def stop_with_a_branch_pending(row):
    if row["kind"] == "bifurcation":
        raise KeyboardInterrupt


if __name__ == "__main__":
    folder = Path(__file__).parent / f"run-format-{FORMAT_VERSION}"
    case = cmcfd.Case.read("bridge", SETTINGS)
    with suppress(KeyboardInterrupt):
        cmcfd.run(case, out=folder, force=True, progress=stop_with_a_branch_pending)
    print(cmcfd.load(folder))
