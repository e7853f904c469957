from typing import get_args

import msgpack
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ranbus import limits
from ranbus.wire.codec import MalformedError, VersionError, decode, encode
from ranbus.wire.messages import Alive, Message, Round, Update

UPDATE = Update("r.1", "m", "s", 0, 1, 2, bytes(8), 0.5, 0.0, False)
INTEGERS = st.integers(-(2**63), 2**63 - 1)
FIELDS = {
    int: INTEGERS,
    float: st.floats(allow_nan=False),
    list[int]: st.lists(INTEGERS, max_size=3),
}
MESSAGES = st.one_of(
    st.builds(
        kind,
        **{key: FIELDS.get(hint, st.from_type(hint)) for key, hint in kind.__annotations__.items()},
    )
    for kind in get_args(Message)
)
VALUES = st.recursive(
    st.none() | st.booleans() | INTEGERS | st.floats() | st.text() | st.binary(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=2),
)


def decodes_soundly(frame):
    try:
        message = decode(frame)
    except MalformedError:
        return True
    hints = type(message).__annotations__.values()
    return all(
        all(type(item) is get_args(hint)[0] for item in value)
        if get_args(hint)
        else type(value) is hint
        for value, hint in zip(message, hints, strict=True)
    )


@given(MESSAGES)
def test_round_trip(message):
    again = decode(encode(message))
    assert (type(again), again) == (type(message), message)


@settings(max_examples=500)
@given(st.binary(max_size=200))
def test_arbitrary_bytes(frame):
    assert decodes_soundly(frame)


@settings(max_examples=300)
@given(MESSAGES, st.integers(0, 1000), st.binary(max_size=3))
def test_damaged_frames(message, place, patch):
    frame = encode(message)
    place %= len(frame)
    assert decodes_soundly(frame[:place] + patch + frame[place + 1 :])


@settings(max_examples=300)
@given(MESSAGES, st.integers(0, 20), VALUES)
def test_any_value_in_any_field(message, place, value):
    items = msgpack.unpackb(encode(message))
    items[place % len(items)] = value
    assert decodes_soundly(msgpack.packb(items))


@pytest.mark.parametrize(
    "frame",
    [
        b"",
        b"\xdd\xff\xff\xff\xff",
        b"\x91" * 100_000,
        b"\xc6\xff\xff\xff\xff",
        b"\x80\x04\x95pickle",
        b"\x9c\x01\xa6update\xa1\xff",
        b"\x9c\x01\xa6update\xd6\xff\xff\xff\xff\xff",
        encode(UPDATE) + b"\x00",
        encode(UPDATE)[:-1],
    ],
    ids=["empty", "huge array", "deep", "huge bytes", "pickle", "not text", "date", "long", "cut"],
)
def test_hostile_frames(frame):
    with pytest.raises(MalformedError):
        decode(frame)


def test_the_bytes_of_version_1():
    assert encode(Alive("m", "s")) == b"\x94\x01\xa5alive\xa1m\xa1s"
    assert msgpack.unpackb(encode(UPDATE)) == [
        1,
        "update",
        "r.1",
        "m",
        "s",
        0,
        1,
        2,
        bytes(8),
        0.5,
        0.0,
        False,
    ]


@pytest.mark.parametrize("field", ["scores", "slope"])
def test_either_optional_field_of_an_update_is_sent_without_the_other(field):
    update = UPDATE._replace(**{field: bytes(8)})
    assert decode(encode(update)) == update


def test_whole_floats_and_later_fields_are_accepted():
    assert decode(msgpack.packb([1, "update", *UPDATE[:7], 1, 0, False, "newer"])).gap == 1.0


def test_a_list_of_the_wrong_things_is_refused():
    with pytest.raises(MalformedError, match="waiting"):
        decode(encode(Round("r", 0, 0, b"", b"", b"", -1, ["x"])))


def test_an_array_may_have_an_item_for_each_mvno_and_no_more():
    repeat = Round("r", 0, 0, b"", b"", b"", -1, [0] * limits.MVNOS)
    assert decode(encode(repeat)) == repeat
    with pytest.raises(MalformedError):
        decode(encode(repeat._replace(waiting=[0, *repeat.waiting])))


def test_an_optional_list_of_the_wrong_things_is_left_off():
    assert decode(encode(Round("r", 0, 0, b"", b"", b"", -1, [], ["x"]))).resting == []


@pytest.mark.parametrize("rest", [["anything"], ["update", *UPDATE[:-2]], ["update", *UPDATE]])
def test_another_version_is_named(rest):
    with pytest.raises(VersionError, match="version 2, not 1"):
        decode(msgpack.packb([2, *rest]))


def test_the_fields_of_an_update_do_not_make_another_type_one():
    with pytest.raises(MalformedError, match="in `round`"):
        decode(msgpack.packb([1, "round", *UPDATE]))
