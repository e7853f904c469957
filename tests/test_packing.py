import msgspec
import numpy as np
import pytest

from ranbus.packing import pack, unpack


class Count(int):
    pass


def test_another_implementation_writes_the_same_bytes():
    value = {"slots": [0, -1, 2**40, 0.1, float("inf"), None, True, "é" * 40, bytes(300), [[]]]}
    assert pack(value) == msgspec.msgpack.encode(value)
    assert unpack(msgspec.msgpack.encode(value)) == value


def test_subclasses_are_packed_as_plain_values():
    assert pack([np.float64(0.1), np.str_("m"), Count(3)]) == pack([0.1, "m", 3])


def test_anything_else_is_refused():
    with pytest.raises(TypeError, match="ndarray"):
        pack(np.ones(2))
