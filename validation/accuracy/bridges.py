"""Reference problems on two coaxial unit rings."""

from collections.abc import Iterator
from typing import Any

from cmcfd import Case
from validation.accuracy.measures import targets
from validation.accuracy.model import Problem, Row, Target, gallery, references, span, values

FOLD, SIMPLE, DOUBLE = ("fold", 1), ("bifurcation", 1), ("bifurcation", 2)
LOWER_LIMITS = {0.5: DOUBLE, 1: FOLD, 2: FOLD, 4: FOLD, 5: SIMPLE}
UPPER_LIMITS = dict.fromkeys(LOWER_LIMITS, DOUBLE)


def problems() -> Iterator[Problem]:
    yield from _fixed_volumes()
    yield from _stability_limits()
    yield from _unstable_events()
    yield from _pressure_extremes()
    yield from _lengths()
    yield Problem(
        "bridge_one_bulge",
        _bridge(5.5, span("volume", 5.5, 8, save_at=[6.5, 8], switch=1)),
        [
            target
            for v in (6.5, 8)
            for target in targets(
                f"bridge_one_bulge_V{v}", Row("saved", near=v, branch=1, index=0, neutral=1)
            )
        ],
        spectral=(24, 40),
        coarsest=(16, 64),
        tolerance=1e-6,
    )


def _bridge(volume: float | str, table: dict[str, Any], h: float = 1) -> Case:
    return gallery("bridge", {"liquid.volume": volume}, h=h, continuation=table)


def _event(name: str, kind: tuple[str, int], index: int) -> list[Target]:
    row = Row(kind[0], near=values(name)["V"], multiplicity=kind[1], index=index)
    return targets(name, row)


def _fixed_volumes() -> Iterator[Problem]:
    # The lowest even axisymmetric mode lies above as many as 35 others.
    for label in ("V2.5", "V4", "V5", "thick_catenoid", "thin_catenoid"):
        name = f"bridge_h1_{label}"
        count = 12 if label == "thin_catenoid" else 44
        yield Problem(
            name,
            _bridge(references()[name]["inputs"]["V"], {"eigenvalues": count}),
            targets(name, Row("saved", index=0)),
            spectral=(56, 12) if label == "thin_catenoid" else (28, 28),
            coarsest=(48, 96) if label == "thin_catenoid" else (16, 32),
            tolerance=1e-8,
        )


def _stability_limits() -> Iterator[Problem]:
    """Each run starts on the stable branch, a tenth away from the limit, and ends at it."""
    for h in LOWER_LIMITS:
        for side, kind, factor in (("min", LOWER_LIMITS[h], 1.1), ("max", UPPER_LIMITS[h], 0.9)):
            name = f"bridge_h{h}_{side}_stable"
            start, beyond = values(name)["V"] * factor, values(name)["V"] * (2 - factor)
            yield Problem(
                name,
                _bridge(start, span("volume", *sorted((start, beyond)), stop="unstable"), h),
                _event(name, kind, 0),
                spectral=(56, 12) if side == "min" else (40, 12),
                coarsest=(48, 96) if side == "min" and h in (1, 4) else (16, 32),
                tolerance=1e-8 if h == 1 else 1e-7,
            )


def _unstable_events() -> Iterator[Problem]:
    yield Problem(
        "bridge_h1_m2_bifurcation",
        _bridge(7.5, span("volume", 7.5, 8.5)),
        _event("bridge_h1_m2_bifurcation", DOUBLE, 2),
        tolerance=1e-8,
    )
    yield Problem(
        "bridge_h1_overhanging",
        _bridge(27.5, span("volume", 27.5, 55)),
        _event("bridge_h1_antisymmetric_m0", SIMPLE, 4)
        + _event("bridge_h1_m2_second_crossing", DOUBLE, 3)
        + _event("bridge_h1_antisymmetric_m1", DOUBLE, 3)
        + _event("bridge_h1_max_volume_fold", FOLD, 5),
        spectral=(56, 12),
        coarsest=(48, 96),
    )


def _pressure_extremes() -> Iterator[Problem]:
    """An extreme of the pressure is a fold once the pressure is held."""
    for label, pressure, table in (
        ("max_pressure", 2.5, span("pressure", 2.5, 2.7, stop="unstable")),
        ("min_pressure", -0.6, span("pressure", -0.8, -0.6, stop="unstable")),
        ("min_pressure_past_fold", 2.5, span("volume", 49, 55)),
    ):
        name, far = f"bridge_h1_{label}", label.endswith("fold")
        yield Problem(
            name,
            gallery("bridge", liquid={"pressure": pressure}, continuation=table),
            _event(name, FOLD, 6 if far else 0),
            spectral=(56, 12),
            coarsest=(32, 64),
        )


def _lengths() -> Iterator[Problem]:
    yield Problem(
        "catenoid_fold",
        gallery("catenoid", continuation=span("h", 1, 1.5, stop="unstable")),
        targets("catenoid_fold", Row("fold", multiplicity=1, index=0)),
    )
    yield Problem(
        "plateau_limit",
        _bridge("pi*h", span("h", 6, 7, stop="unstable"), h=6),
        targets("plateau_limit", Row("bifurcation", multiplicity=1, index=0)),
    )
