"""A broker's keys that follow their folder, so that adding or removing one needs no restart."""

import threading
from contextlib import suppress
from pathlib import Path

from ranbus.errors import InputError
from ranbus.text import note
from ranbus.wire.keys import Key, Keyring, read_key


class WatchedKeyring(Keyring):
    """Reads the public keys in a folder again whenever their files change.

    A file that cannot be read gets a note. It may be half copied, so the key that it had before
    stays admitted until the file is mended or removed.
    """

    def __init__(self, folder: Path) -> None:
        super().__init__(**vars(Keyring.read(folder)))
        self._folder, self._lock = folder, threading.Lock()
        self._stamps: dict[Path, tuple[int, int, int]] = {}
        self._by_file: dict[Path, Key] = {}
        self._revoked = False
        self._refresh()

    def admits(self, public: str) -> bool:
        self._refresh()  # an agent may dial at once after its key was added
        return super().admits(public)

    def has_revoked(self) -> bool:
        """Look at the folder, and return whether a key has gone since the last call."""
        self._refresh()
        with self._lock:
            revoked, self._revoked = self._revoked, False
        return revoked

    def _refresh(self) -> None:
        """Bring `admitted` up to date. The thread that checks handshakes calls this too."""
        with self._lock:
            stamps = {}
            for path in sorted(self._folder.glob("*.public")):
                with suppress(OSError):  # it has just been removed
                    status = path.stat()
                    stamps[path] = status.st_ino, status.st_size, status.st_ctime_ns
            if stamps == self._stamps:
                return
            self._by_file = {path: key for path, key in self._by_file.items() if path in stamps}
            for path in (path for path in stamps if stamps[path] != self._stamps.get(path)):
                try:
                    self._take(path)
                except InputError as error:
                    note([f"{error}; this file changes nothing"])
            admitted = {key.public: key for key in self._by_file.values() if key.role != "broker"}
            self._revoked |= not self.admitted.items() <= admitted.items()
            self._stamps, self.admitted = stamps, admitted

    def _take(self, path: Path) -> None:
        """Read one file's key, or raise `InputError` if it is no key or is already another's."""
        read = read_key(path)
        key = Key(read.role, read.name, read.public)
        for file, other in self._by_file.items():
            if file != path and other.public == key.public and other != key:
                raise InputError(f"{path}: {other.name!r} has the same key; each needs its own")
        self._by_file[path] = key
