"""The quick part of the accuracy suite, and that the suite notices what it should."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import cmcfd
from validation.__main__ import main
from validation.accuracy import Row, problems, reference_cases, suite
from validation.accuracy.compare import corner_verdict, verdict
from validation.accuracy.model import Problem, references

SPACING = np.array([1, 0.5, 0.25])


def test_quick_suite_passes(tmp_path: Path, capsys: pytest.CaptureFixture[str]) -> None:
    status = main(["--quick", "--out", str(tmp_path)])
    assert status == 0, capsys.readouterr().out
    summary = (tmp_path / "summary.md").read_text(encoding="utf-8")
    assert all(f"| {name} " in summary for name in suite.QUICK)


def test_a_reference_without_a_check_is_a_miss(monkeypatch: pytest.MonkeyPatch) -> None:
    assert suite.coverage().passed
    monkeypatch.setattr(suite, "references", lambda: {**references(), "forgotten": {}})
    assert not suite.coverage().passed


def scherk() -> Problem:
    return next(problem for problem in problems() if problem.name == "scherk")


@pytest.mark.parametrize(
    "change", [{"value": 9.9498253}, {"row": Row("fold")}, {"row": Row("saved", index=1)}]
)
def test_a_wrong_target_is_a_miss(
    change: dict, tmp_path: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    wrong = replace(scherk(), targets=[replace(scherk().targets[0], **change)])
    others = [problem for problem in problems() if problem.name != "scherk"]
    monkeypatch.setattr(suite, "problems", lambda: (*others, wrong))
    assert main(["--only", "scherk", "--out", str(tmp_path)]) == 1
    assert "- MISS scherk" in (tmp_path / "summary.md").read_text(encoding="utf-8")


def test_an_unknown_name_is_refused(tmp_path: Path) -> None:
    with pytest.raises(SystemExit, match="2"):
        main(["--only", "nonsense", "--out", str(tmp_path)])


@pytest.mark.parametrize("order", [0, 1, 1.5, 1.85, 2.15, 2.5, 3])
def test_other_orders_are_misses(order: float) -> None:
    assert verdict(1e-3 * SPACING**order) == "miss"


def test_second_order_is_recognised() -> None:
    assert verdict(1e-3 * SPACING**2) == "fitted"
    assert verdict(1e-3 * SPACING**2 - 2e-3 * SPACING**4) == "two terms"
    assert verdict([1e-13, -3e-12, 2e-12]) == "rounding"
    assert verdict([np.nan] * 3) == "miss"


def test_reference_cases_select_their_values() -> None:
    case, wanted = {name: rest for name, *rest in reference_cases()}["ellipse"]
    result = cmcfd.run(case)
    for row, column, true in wanted:
        assert row(result)[column] == pytest.approx(true, rel=0.02)


def test_the_corner_rule_admits_a_logarithm_and_no_lower_power():
    assert corner_verdict(SPACING**2 * (4 - np.log(SPACING))) == "corner"
    assert corner_verdict(SPACING**1.75) == "miss"
