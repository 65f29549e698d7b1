"""Redraws the pictures of the gallery and the tutorial: python docs/make_gallery.py [NAME ...]"""

import io
import sys
from pathlib import Path

from PIL import Image  # comes with Matplotlib

import cmcfd
from cmcfd.case import gallery

DOCS = Path(__file__).parent


def draw(case: str | Path, picture: str) -> None:
    result = cmcfd.run(case)
    drawn = io.BytesIO()
    result.plot(limits=len(result.limits) > 0).savefig(drawn, format="png", dpi=100)
    # A palette makes the file a third of the size.
    image = Image.open(drawn).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=2)
    image.save(DOCS / "images" / picture, optimize=True)
    print(picture)


if __name__ == "__main__":
    for name in sys.argv[1:] or ["tutorial", *gallery.names()]:
        if name == "tutorial":
            draw(DOCS.parent / "examples" / "pad.toml", "tutorial.png")
        else:
            draw(name, f"gallery-{name}.png")
