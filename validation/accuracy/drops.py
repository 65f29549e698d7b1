"""Reference problems on a pinned disk: caps, heavy drops and films."""

from collections.abc import Iterator

from validation.accuracy.measures import targets
from validation.accuracy.model import Problem, Row, Target, gallery, span

ROUND = (32, 12)


def problems() -> Iterator[Problem]:
    yield from _weightless()
    yield from _heavy()
    yield from _films()


def _weightless() -> Iterator[Problem]:
    volumes = [0, 0.5, 2, 6, 7]
    yield Problem(
        "cap",
        gallery("cap", continuation=span("volume", 0, 7, save_at=volumes, eigenvalues=7)),
        [t for v in volumes for t in targets(f"cap_V{v}", Row("saved", near=v, index=0))],
        spectral=(28, 16),
        tolerance=1e-8,
    )
    wire = {"boundary.rim.wire": ["1.5*cos(t)", "sin(t)", 0], "liquid.volume": 1}
    yield Problem(
        "ellipse",
        gallery("cap", wire, continuation=None),
        targets("ellipse_V1", Row("saved", index=0)),
        spectral=(20, 48),
        tolerance=1e-8,
    )


def _heavy() -> Iterator[Problem]:
    tilts = Row("bifurcation", multiplicity=2, index=0)
    falls = Row("fold", multiplicity=1, index=0)
    yield Problem(
        "sessile",
        gallery("sessile-drop", {"continuation.eigenvalues": 6}),
        targets("sessile_Bo1_V1", Row("saved", near=1, index=0))
        + targets("sessile_Bo1_V2", Row("saved", near=2, index=0))
        + targets("sessile_Bo1_max_stable", tilts),
        spectral=ROUND,
    )
    for bond, start in ((-0.5, 9), (-1, 4.5)):
        table = span("volume", start, 11, stop="unstable")
        yield Problem(
            f"pendant_Bo{bond}",
            gallery("sessile-drop", {"liquid.volume": start}, Bo=bond, continuation=table),
            targets(f"pendant_Bo{bond}_max_stable", falls),
            spectral=ROUND,
            coarsest=(32, 64) if bond == -1 else (16, 32),
        )
    yield Problem(
        "pendant_Bo-12",
        gallery(
            "sessile-drop", {"liquid.volume": 0.4}, Bo=-12, continuation=span("volume", 0.4, 1)
        ),
        targets("pendant_Bo-12_max_stable", tilts)
        + targets("pendant_Bo-12_max_volume_fold", Row("fold", multiplicity=1, index=2)),
        spectral=ROUND,
        coarsest=(48, 96),
    )
    yield Problem(
        "rayleigh_taylor_disk",
        gallery("sessile-drop", Bo=-13, continuation=span("Bo", -16, -13, stop="unstable")),
        targets("rayleigh_taylor_disk", tilts),
        spectral=ROUND,
    )


def _films() -> Iterator[Problem]:
    yield Problem(
        "pull_in",
        gallery("pull-in"),
        targets("mems_pull_in", Row("fold", multiplicity=1, index=0)),
        spectral=ROUND,
    )
    critical = Row("bifurcation", "r", 1, multiplicity=1, index=0)
    yield Problem(
        "enneper",
        gallery("enneper", {"continuation.range": [0.5, 1.2]}),
        targets("enneper_r0.5", Row("saved", "r", 0.5, index=0))
        + targets("enneper_r1", critical)
        + [Target("enneper_r1", "r", critical, "r", 1.0)]
        + targets("enneper_r1.2", Row("saved", "r", 1.2, index=1)),
        spectral=(20, 48),
        tolerance=1e-8,
    )
