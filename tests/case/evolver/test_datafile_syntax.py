"""The words and expressions of a datafile, its limits, and damaged files."""

import math
import random
import re

import pytest

from cmcfd import Case, InputError
from cmcfd.case.evolver.reading import tokens
from cmcfd.case.evolver.reading.elements import read_datafile
from cmcfd.case.evolver.translation import translate
from cmcfd.case.formula import parse
from tests.case.evolver.datafiles import FOLDER, edited, line_of


def with_top(folder, text):
    return edited(folder, "drop", ("gravity_constant 0", f"gravity_constant 0\n{text}"))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2^3^2", 64),
        ("-2**2", -4),
        ("2^-1*3", 1.5),
        ("3 -1", 2),
        ("8/2/2 - (1 - 2)", 3),
        ("7 = 1 + 2", 4),
        ("0.5D1 + 0x1F + 101b", 41),
        ("-7 % 3 + 7.9 idiv 2.1 + 7.5 imod 2", 6),
        ("1 < 2 and not 3 <= 2 ? 10 : 20", 10),
        ("SIGMA == 2 || 0", 1),
        ("sqr(3) + minimum(1, -2) + pow(2, 3)", 15),
        ("ATAN2(1, 0) + acos(1.5)", math.pi / 2),
        ("1 + /* a\nb */ 2 \\\n + 3 // 4", 6),
    ],
)
def test_expressions_have_evolvers_values_also_in_a_case(tmp_path, text, value):
    found = read_datafile(with_top(tmp_path, f"parameter aa = {text}"), {}).parameters["aa"]
    assert found.value == pytest.approx(value)
    if "acos" not in text:  # which only Evolver clips
        assert parse(str(found.formula), ["sigma"], "")({"sigma": 2}) == pytest.approx(value)


@pytest.mark.parametrize(
    "text", ["0 -1 0", "0, -1, +0", "0 -vol 0", "1 - 1 (1 -2) 0", "1-1 DOWN\n  0.0"]
)
def test_a_minus_after_a_space_starts_a_coordinate(tmp_path, text):
    changes = ("4  0 -1 0", f"4 {text}"), ("#define", "#define DOWN -1\n#define")
    datafile = read_datafile(edited(tmp_path, "drop", *changes), {})
    assert [part(datafile.values) for part in datafile.vertices[4].place] == [0, -1, 0]


def test_macros_are_text_and_includes_lie_beside_their_file(tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts/a.inc").write_text('#define SUM 1 + \\\n TWO\n#include "b.inc"')
    (tmp_path / "parts/b.inc").write_text("#define TWO 2 // comment\nparameter two = 5")
    path = with_top(tmp_path, '#include "parts\\a.inc"\nparameter aa = 3*SUM*two')
    assert read_datafile(path, {}).values["aa"] == 13


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("#define AA BB\n#define BB AA\nparameter aa = AA", "'AA' is defined by itself"),
        ("".join(f"#define M{k} M{k + 1}\n" for k in range(60)) + "parameter aa = M0", "nests"),
        ('#include "drop.fe"', "does not include itself"),
        ('#include "Lost.inc"', 'no file "Lost.inc"'),
        ("parameter aa = " + "(" * 400 + "1" + ")" * 400, "nested deeper"),
        ("parameter aa = " + "-" * 400 + "1", "nested deeper"),
        ("parameter aa = 1" + " + vol" * 400, "chain of over 200"),
        ("parameter aa = 1e999", "too large"),
        ("parameter aa = 1/0", "no finite value"),
        ("parameter aa = 2*MissPelt", "'MissPelt' is not a parameter"),
        ("PARAMETR aa = 1", "'PARAMETR' starts no declaration.*Did you mean 'parameter'"),
        ("parameter SIGMA = 1", "'SIGMA' is declared again"),
        ("/* aa", "never closed"),
    ],
    ids=lambda text: text[:20],
)
def test_bad_text_is_refused_with_its_line(tmp_path, text, words):
    with pytest.raises(InputError, match=rf"^drop\.fe, line \d+: .*{words}"):
        translate(with_top(tmp_path, text))


def test_the_bookkeeping_of_a_dump_changes_nothing(tmp_path):
    top = """vertices_predicted 9 SOAPFILM LINEAR SCALE: 0.1 quantity probe; constraint table;
    define vertex attribute mark real[2] VIEW_MATRIX 1 -0.0 0 0  0 1 0 0  0 0 1 0  0 0 0 1
    slice_coeff = { 1.0, 0.0, 0.0, 0.5} QUANTITY probe INFO_ONLY method facet_general_integral
    scalar_integrand: x4*body[1].pressure"""
    changes = [
        ("gravity_constant 0", f"GRAVITY_CONSTANT: 0\n{top}"),
        ("5  0  0 1", "5  0  0 1 original 7 mark { 1, -2 }"),
        ("3 4 volume vol", "\\\n 3 4 volume vol /*actual: 1*/ lagrange_multiplier -2 centerofmass"),
    ]
    assert (
        translate(edited(tmp_path, "drop", *changes)).table == translate(FOLDER / "drop.fe").table
    )


def test_macros_cannot_multiply_without_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(tokens, "MAX_TOKENS", 5000)
    doubling = "".join(f"#define M{k} M{k + 1} M{k + 1}\n" for k in range(40))
    path = with_top(tmp_path, f"{doubling}#define M40\nparameter aa = 1 M0")
    with pytest.raises(InputError, match=f"{line_of(path, 'parameter aa')} .*over 5,000"):
        translate(path)


def damaged(text, chance):
    words = re.findall(r"\w+|\s+|.", text)
    extras = [*'-+*/^(){}[]?:=,"#\\.\n', " 0 ", " 1e300 ", " 1e-300 ", " x ", " fixed ", " read "]
    for _ in range(chance.randint(1, 2)):
        place = chance.randrange(len(words))
        words[place] = chance.choice(["", chance.choice(words), chance.choice(extras)])
    lines = "".join(words).splitlines()
    if chance.random() < 0.2:
        lines[chance.randrange(len(lines))] = chance.choice(["", chance.choice(lines)])
    return "\n".join(lines)


@pytest.mark.parametrize("count", [12, pytest.param(400, marks=pytest.mark.long)])
@pytest.mark.parametrize("name", sorted(path.name for path in FOLDER.glob("*.fe")))
def test_a_damaged_datafile_is_read_or_refused(tmp_path, name, count):
    chance, text, refused = random.Random(f"{name}{count}"), (FOLDER / name).read_text(), 0
    for _ in range(count):
        (tmp_path / name).write_text(damaged(text, chance))
        try:
            Case.read(tmp_path / name)
        except InputError as error:
            assert name in str(error)
            refused += 1
    assert refused > count / 3
