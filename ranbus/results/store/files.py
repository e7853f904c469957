"""Reading and writing single files of results.

pyarrow's Parquet functions never get a path, because they take ``run-12:30`` for a URI, and ``~``
for a home folder.
"""

import errno
import json
import os
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

_REPLACE_FOR_S = 5.0


def read_text(path: Path) -> str:
    """Return a run's text file, however an editor has saved it; or "" if there is no such file."""
    if not path.exists():
        return ""
    data = path.read_bytes()
    return data.decode(json.detect_encoding(data), "replace").replace("\r\n", "\n")


def read_parquet(path: Path) -> pa.Table:
    """Return the table in one Parquet file."""
    return pq.ParquetFile(pa.BufferReader(path.read_bytes()), pre_buffer=False).read(
        use_threads=False
    )


def write_parquet(table: pa.Table, path: Path, **options: Any) -> None:
    """Write one Parquet file, with the `options` of `pyarrow.parquet.write_table`."""
    buffer = pa.BufferOutputStream()
    pq.write_table(table, buffer, **options)
    path.write_bytes(buffer.getvalue())


def put_in_place(draft: Path, path: Path) -> None:
    """Rename a finished file over any other of that name.

    Windows refuses while a reader has the other file open, so there this retries for a few seconds.
    """
    give_up_at = time.monotonic() + _REPLACE_FOR_S * (sys.platform == "win32")
    while True:
        try:
            draft.replace(path)
        except PermissionError:
            if time.monotonic() >= give_up_at:
                raise
            time.sleep(0.01)
        else:
            return


def sync(path: Path) -> None:
    """Flush a file, or a folder's list of names, to the disk, where the system can do that."""
    with suppress(PermissionError):  # Windows opens no folder
        descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
        try:
            os.fsync(descriptor)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP):
                raise
        finally:
            os.close(descriptor)
