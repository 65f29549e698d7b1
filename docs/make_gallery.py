"""Redraws the pictures of the gallery and the tutorial: python docs/make_gallery.py [NAME ...]"""

import io
import sys
import tempfile
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import cmcfd
from cmcfd.case import gallery
from cmcfd.studies.check import check

DOCS = Path(__file__).parent


def draw(case: str | Path, picture: str) -> None:
    result = cmcfd.run(case)
    save(result.plot(limits=len(result.limits) > 0), picture)


def save(figure: Figure, picture: str) -> None:
    drawn = io.BytesIO()
    figure.savefig(drawn, format="png", dpi=100)
    # A palette makes the file a third of the size.
    image = Image.open(drawn).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=2)
    image.save(DOCS / "images" / picture, optimize=True)
    print(picture)


if __name__ == "__main__":
    for name in sys.argv[1:] or ["tutorial", *gallery.names()]:
        if name == "tutorial":
            pad = DOCS.parent / "examples" / "pad.toml"
            draw(pad, "tutorial.png")
            with tempfile.TemporaryDirectory() as scratch:
                preview = check(cmcfd.Case.read(pad), Path(scratch, "check.png"))
            save(preview.plot(), "tutorial-check.png")
        else:
            draw(name, f"gallery-{name}.png")
