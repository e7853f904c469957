"""Converts plain values to and from msgpack, for the wire and for the journal."""

from typing import Any

import msgpack


def pack(value: Any) -> bytes:
    """Return `value` as msgpack. Raise TypeError if it holds anything but plain values.

    A subclass of a plain type, such as NumPy's float64, is packed as that type.
    """
    # Each call has its own Packer, because threads cannot share one. The buffer grows as needed.
    data: bytes = msgpack.Packer(buf_size=4096).pack(value)
    return data


def unpack(data: bytes, longest_array: int = -1) -> Any:
    """Return the value that `data` holds as msgpack. Bad data may raise any kind of exception.

    msgpack allocates an array as soon as it reads the declared length, at each level of nesting.
    So give `longest_array`, in items, for untrusted data. Its default is the size of `data`, which
    also bounds every other declared length.
    """
    return msgpack.unpackb(data, max_array_len=longest_array)
