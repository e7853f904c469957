"""Creates and reads CURVE key files. A key has one owner: the broker, an MVNO or an observer."""

import getpass
import json
import os
import subprocess
import sys
from dataclasses import dataclass, field
from pathlib import Path

import zmq
from zmq.utils import z85

from ranbus.errors import InputError
from ranbus.text import file_stem, note

FORMAT = 1
_ROLES = ("broker", "mvno", "observer")


@dataclass(frozen=True)
class Key:
    """A public key with its owner's role and name. `secret` is set only from a ``.secret`` file."""

    role: str
    name: str
    public: str
    secret: str = field(default="", repr=False)


@dataclass(frozen=True)
class Credentials:
    """The keys that a client connects with: its own pair, and the broker's public key."""

    own: Key
    broker: Key

    @classmethod
    def read(cls, secret: Path, broker_public: Path | None = None) -> "Credentials":
        """Read a secret key and the broker's key, by default ``broker.public`` beside it."""
        own = read_key(secret, secret=True)
        path = broker_public or secret.with_name("broker.public")
        broker = read_key(path)
        if broker.role != "broker":
            raise InputError(f"{path}: this is the key of {broker.name!r}, not of a broker")
        return cls(own, broker)


@dataclass
class Keyring:
    """The keys that a broker listens with: its own pair, and the public keys that it admits."""

    own: Key
    admitted: dict[str, Key]

    @classmethod
    def read(cls, folder: Path) -> "Keyring":
        """Read ``broker.secret`` and every ``*.public`` in a folder."""
        own = read_key(folder / "broker.secret", secret=True)
        admitted: dict[str, Key] = {}
        for path in sorted(folder.glob("*.public")):
            key = read_key(path)
            if admitted.get(key.public, key) != key:
                other = admitted[key.public].name
                raise InputError(f"{path}: {other!r} has the same key; each needs its own")
            if key.role != "broker":
                admitted[key.public] = Key(key.role, key.name, key.public)
        return cls(own, admitted)

    def admits(self, public: str) -> bool:
        """Return whether a client with this public key may connect."""
        return public in self.admitted


def secret_path(folder: Path, role: str, name: str) -> Path:
    """Return the path of an owner's secret key: where it is, or where `create_key` will put it.

    The public key's path ends in ``.public`` instead. Windows and macOS take ``Alpha`` and
    ``alpha`` for one file name, so the later of two such owners gets a mark in its file name.
    """
    if role == "broker":
        return folder / "broker.secret"
    plain, marked = (folder / f"{role}-{file_stem(name, marked=m)}.secret" for m in (False, True))
    if marked.with_suffix(".public").exists() or marked.exists():
        return marked
    alike = [path for path in folder.glob(f"{role}-*") if path.stem.lower() == plain.stem.lower()]
    return marked if alike and all(path.stem != plain.stem for path in alike) else plain


def create_key(folder: Path, role: str, name: str) -> Path:
    """Write a new key pair, and return the secret key's path. No file is ever overwritten."""
    public, secret = (half.decode() for half in zmq.curve_keypair())
    path = secret_path(folder, role, name)
    shared = {"format": FORMAT, "role": role, "name": name, "public": public}
    files = [
        (path, {**shared, "secret": secret}, 0o600),
        (path.with_suffix(".public"), shared, 0o644),
    ]
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    for target, content, mode in files:
        descriptor = os.open(target, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode)
        with os.fdopen(descriptor, "w", encoding="utf-8") as file:
            if sys.platform == "win32" and target == path:
                _keep_private_on_windows(path)
            print(json.dumps(content, indent=2), file=file)
    return path


def _keep_private_on_windows(path: Path) -> None:
    """Restrict a file's access list to this user, or warn if that fails.

    Windows ignores a file's mode.
    """
    words = ["icacls", str(path), "/inheritance:r", "/grant:r", f"{getpass.getuser()}:F"]
    try:
        subprocess.run(words, check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        note([f"{path} could not be made private, so other users may be able to read it"])


def read_key(path: Path, *, secret: bool = False) -> Key:
    """Return the key in a file, or raise InputError. With `secret`, it must be a secret key."""
    try:
        with path.open("rb") as file:
            content = json.loads(file.read(1 << 16))
        if content["format"] > FORMAT:
            raise InputError(f"{path}: key format {content['format']} needs a newer ranbus")
        key = Key(content["role"], content["name"], content["public"], content.get("secret", ""))
        halves = [key.public, key.secret] if key.secret else [key.public]
        sound = all(len(z85.decode(half)) == 32 for half in halves)
    except OSError as error:
        raise InputError(f"{path}: cannot read this key: {error.strerror}") from None
    except InputError:
        raise
    except Exception:  # json and z85 raise many kinds, and the cause could quote the secret
        sound = False
    if not sound or key.role not in _ROLES or not isinstance(key.name, str):
        raise InputError(f"{path}: not a key file made by `ranbus keys`")
    if secret and not key.secret:
        raise InputError(f"{path}: this is a public key; give the .secret file")
    return key
