"""The extension module refuses arguments that a kernel would misread or overrun."""

import ast
import gc
import weakref
from pathlib import Path

import numpy as np
import pytest

from cmcfd.linalg import compiled

pytestmark = pytest.mark.usefixtures("kernels")


def product(**changes):
    """The arguments of ``apply``, for twice the identity on 4 x 5 nodes."""
    stencil = np.zeros((5, 4, 5))
    stencil[0] = 2
    given = {"rows": 4, "cols": 5, "s": stencil, "x": np.ones(20), "factor": 0.0, "weights": None}
    return list((given | {"out": np.zeros(20)} | changes).values())


def level(rows=4, columns=5, length=30):
    roles = np.ones(rows, np.int32), np.ones(columns, np.int32)
    return compiled.kernels.level(*roles, rows, 0, columns, np.zeros((9, length), np.float32))


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"x": np.ones(20, np.float32)}, TypeError, "x takes contiguous arrays of doubles"),
        ({"x": np.ones(20, int)}, TypeError, "x takes contiguous"),
        ({"x": np.ones(20, np.dtype(float).newbyteorder())}, TypeError, "x takes contiguous"),
        ({"x": np.ones(40)[::2]}, TypeError, "x takes contiguous"),
        ({"x": np.ones((5, 4)).T}, TypeError, "x takes contiguous"),
        ({"x": [1.0] * 20}, TypeError, "x takes contiguous"),
        ({"x": None}, TypeError, "x takes contiguous"),
        ({"x": np.ones(19)}, ValueError, "x takes at least 20 entries, not 19"),
        ({"weights": np.ones(19)}, ValueError, "weights takes at least 20"),
        ({"out": np.ones(19)}, ValueError, "out takes at least 20"),
        ({"out": np.frombuffer(bytes(160))}, ValueError, "out takes an array that is writable"),
        ({"rows": 5}, ValueError, "s takes at least 125"),
        ({"rows": -4}, ValueError, "rows takes an integer from 0"),
        ({"rows": 2**70}, ValueError, "rows takes an integer from 0"),
        ({"rows": 4.0}, TypeError, "integer"),
        ({"cols": 1}, ValueError, "cols > 1"),
        ({"factor": "1"}, TypeError, "real number"),
        ({"extra": 1}, TypeError, "apply takes 7 arguments"),
    ],
)
def test_a_wrong_argument_is_named(changes, error, message):
    with pytest.raises(error, match=message):
        compiled.kernels.apply(*product(**changes))


def test_a_record_must_be_of_the_right_kind_and_size():
    kernels = compiled.kernels
    three, four = (kernels.axis(np.zeros(count), np.arange(count + 1)) for count in (3, 4))
    for wrong in (three, None, np.zeros(3)):
        with pytest.raises(TypeError, match="the result of level"):
            kernels.sweep_rows(wrong, 1, False)
    with pytest.raises(ValueError, match="fields takes at least 270"):
        level(length=29)
    with pytest.raises(ValueError, match="f takes at least 20"):
        kernels.load(level(), np.ones(19), 1.0)
    with pytest.raises(ValueError, match="along takes only"):
        kernels.ascend(level(), four, three, np.zeros(12, np.float32))
    with pytest.raises(TypeError, match="places takes contiguous arrays of intp"):
        kernels.residual_at(level(), np.zeros(2, np.int16), np.zeros(2))


def test_a_call_keeps_its_arrays_alive_and_no_longer():
    *given, out = product()
    call, x = compiled.kernels.apply(*given, out), weakref.ref(given[3])
    del given
    gc.collect()
    call(2)
    assert x() is not None and (out == 2).all()
    del call
    assert x() is None


def test_the_stub_lists_every_function_and_each_counts_its_arguments():
    stub = ast.parse(Path(compiled.__file__).with_name("_kernels.pyi").read_text())
    names = {node.name for node in stub.body if isinstance(node, ast.FunctionDef)}
    assert names == {name for name in dir(compiled.kernels) if not name.startswith("_")}
    for name in names:
        with pytest.raises(TypeError, match=f"{name} lacks the argument"):
            getattr(compiled.kernels, name)()
