"""Reading and writing single files of results.

pyarrow is never given a path, as it takes ``run-12:30`` for a URI and ``~`` for a home.
"""

import errno
import os
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

_REPLACE_FOR_S = 5.0


def read_parquet(path: Path) -> pa.Table:
    """One file's table."""
    return pq.ParquetFile(pa.BufferReader(path.read_bytes()), pre_buffer=False).read(
        use_threads=False
    )


def write_parquet(table: pa.Table, path: Path, **options: Any) -> None:
    """Write one file, with the `options` of `pyarrow.parquet.write_table`."""
    buffer = pa.BufferOutputStream()
    pq.write_table(table, buffer, **options)
    path.write_bytes(buffer.getvalue())


def put_in_place(draft: Path, path: Path) -> None:
    """Rename a whole file over any other. Windows refuses while a reader has the other open."""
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
    """Have a file, or a folder's list of names, reach the disk. Not every system can."""
    with suppress(PermissionError):  # Windows opens no folder
        descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
        try:
            os.fsync(descriptor)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP):
                raise
        finally:
            os.close(descriptor)
