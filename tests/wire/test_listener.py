import json
import resource
from pathlib import Path

import pytest

from ranbus import InputError
from ranbus.wire.address import Address
from ranbus.wire.keys import Credentials, Keyring, create_key, read_key
from ranbus.wire.listener import check_exposure, listen


def test_the_default_address_is_private_and_leaves_nothing_behind():
    with listen(None, 2, 2) as one, listen(None, 2, 2) as other:
        folder = Path(one.address.place).parent
        assert one.address != other.address
        assert folder.stat().st_mode & 0o077 == 0
    assert not folder.exists()


def test_a_long_temporary_path_falls_back_to_loopback(tmp_path, monkeypatch):
    (tmp_path / ("x" * 100)).mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / ("x" * 100)))
    with listen(None, 2, 2) as listener:
        assert listener.address.place == "127.0.0.1"


@pytest.mark.parametrize(
    "text", ["tcp://*:1", "0.0.0.0:1", "tcp://eth0:1", "[::]:1", "127.0.0.1.example:1"]
)
def test_other_addresses_need_keys(text):
    with pytest.raises(InputError, match=r"--keys.*--insecure"):
        check_exposure(Address.parse(text), None, insecure=False)
    check_exposure(Address.parse(text), None, insecure=True)


@pytest.mark.parametrize(
    "text", ["", "udp://a:1", "host", "a:99999", "ipc://@open", "ipc://" + "x" * 100, "a;b:1"]
)
def test_what_is_no_address(text):
    with pytest.raises(InputError):
        Address.parse(text)


def test_an_address_in_use_is_not_stolen(address):
    for text in address, "tcp://127.0.0.1:0":
        with (
            listen(Address.parse(text), 1, 1) as first,
            pytest.raises(InputError, match="in use"),
            listen(first.address, 1, 1),
        ):
            pass


def test_a_file_at_an_ipc_path_is_not_deleted(address):
    Path(address[6:]).write_text("precious")
    with pytest.raises(InputError, match="in the way"), listen(Address.parse(address), 1, 1):
        pass
    assert Path(address[6:]).read_text() == "precious"


def test_too_few_file_descriptors(monkeypatch):
    monkeypatch.setattr(resource, "getrlimit", lambda _: (256, 256))
    with pytest.raises(InputError, match="ulimit"), listen(None, 200, 1):
        pass


def test_secret_keys_are_private_and_stay_in_their_folder(tmp_path):
    create_key(tmp_path / "keys", "broker", "broker")
    secret = create_key(tmp_path / "keys", "mvno", "../x")
    assert (secret.parent, secret.stat().st_mode & 0o777) == (tmp_path / "keys", 0o600)
    own = Credentials.read(secret).own
    assert own.secret not in repr(own) + secret.with_suffix(".public").read_text()
    assert Keyring.read(tmp_path / "keys").admitted[own.public].name == "../x"


def test_bad_key_files(tmp_path):
    create_key(tmp_path, "broker", "broker")
    public = create_key(tmp_path, "mvno", "a").with_suffix(".public")
    with pytest.raises(InputError, match="this is a public key"):
        read_key(public, secret=True)
    Path("twin.public").write_text(json.dumps({**json.loads(public.read_text()), "name": "b"}))
    with pytest.raises(InputError, match="same key"):
        Keyring.read(tmp_path)
    public.write_text("[1]")
    with pytest.raises(InputError, match="not a key file"):
        read_key(public)
