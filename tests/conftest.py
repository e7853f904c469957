import os
import shutil
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

from ranbus.process.start import collect_garbage_less
from support import Commands

collect_garbage_less()
os.environ.pop(
    "PYTHONDONTWRITEBYTECODE", None
)  # or each of some 500 processes compiles ranbus anew
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--schedules", type=int, default=300, help="seeded fault schedules to play")
    parser.addoption("--games", type=int, default=4000, help="games of round numbers to solve")


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def commands():
    with Commands() as started:
        yield started


@pytest.fixture
def address():
    """An ipc address in a short path; pytest's own folders can be too long for one."""
    folder = tempfile.mkdtemp(prefix="rb-")
    yield f"ipc://{folder}/bus"
    shutil.rmtree(folder)


@pytest.fixture
def data():
    """The folder of real site files, which are not ours to ship."""
    folder = Path(os.environ.get("RANBUS_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("no real site files; set RANBUS_DATA to their folder")
    return folder
