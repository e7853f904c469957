"""The parts of a service that need no processes: keys, the owner's values, health and mistakes."""

import json
import urllib.error
import urllib.request
from pathlib import Path

import pytest

import ranbus
import ranbus_agents
from ranbus.logs import open_log
from ranbus.mailbox import Mailbox
from ranbus.results.store.memory import MemoryStore
from ranbus.run.plan import prepare
from ranbus.run.service import metrics
from ranbus.run.service.standing import StandingValues
from ranbus.wire.keys import create_key, read_key
from ranbus.wire.watched_keys import WatchedKeyring
from support import worked_scenario, write_scenario


def test_keys_follow_their_folder(capsys):
    create_key(folder := Path("keys"), "broker", "broker")
    keyring = WatchedKeyring(folder)
    path = create_key(folder, "mvno", "a").with_suffix(".public")
    public, text = read_key(path).public, path.read_text()
    assert (keyring.admits(public), keyring.has_revoked()) == (True, False)
    path.write_text(text[:30])
    (folder / "thief.public").write_text(text.replace('"a"', '"b"'))
    assert (keyring.has_revoked(), keyring.admitted[public].name) == (False, "a")
    assert capsys.readouterr().err.count("this file changes nothing") == 2
    path.unlink()
    assert [keyring.admits(public), keyring.has_revoked(), keyring.has_revoked()] == [
        False,
        True,
        False,
    ]


def test_the_owners_values_stand_until_replaced_and_outlast_a_restart():
    plan, store = prepare(worked_scenario(), private=False, every_s=1), MemoryStore()
    standing = StandingValues(plan, store)
    for line in {"price": 5, "capacity": {"r0": 0}}, {"price": {"r1": 7}}, {}:
        standing.take(json.dumps(line).encode())
    for line in b'{"price": 1, "capacity": -1}', b'{"prize": 1}', b"[]", b'{"price": {"x": 1}}':
        with pytest.raises(ranbus.InputError):
            standing.take(line)
    expected = {"price": {"r0": 5, "r1": 7, "r2": 5}, "capacity": {"r0": 0}}
    assert standing.values == StandingValues(plan, store).values == expected
    standing.take(b'{"price": null}')
    assert StandingValues(plan, store).values == {"capacity": {"r0": 0}}


def test_a_mailbox_drops_the_oldest_and_says_so(capsys):
    mailbox = Mailbox("grants")
    for number in range(1005):
        mailbox.put(number)
    mailbox.close()
    assert list(mailbox) == list(range(5, 1005))
    assert "5 older grants were dropped" in capsys.readouterr().err


def test_a_log_that_rolls_over_stays_small():
    with open_log(Path("log"), rolls_over=True) as log:
        for number in range(400):
            log.info("x" * 10_000, number=number)
    lines = (Path("log.1").read_text() + Path("log").read_text()).splitlines()
    assert [json.loads(line)["number"] for line in lines] == list(range(400 - len(lines), 400))
    assert 100 < len(lines) < 220


def test_a_service_that_ends_no_slots_is_unhealthy(monkeypatch):
    monkeypatch.setattr(metrics, "_HEALTHY_S", 0.0)
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with metrics.Metrics("127.0.0.1:0", 1e-6) as server:
        port = server._server.server_port
        with pytest.raises(urllib.error.HTTPError, match="503"):
            opener.open(f"http://127.0.0.1:{port}/healthz")
        with pytest.raises(ranbus.InputError, match="Address already in use"):
            metrics.Metrics(f"127.0.0.1:{port}", 1)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--every", "nan"], "--every must be from 0.001"),
        (["--keep", 5], "add --every"),
        (["--live"], "add --every"),
        (["--every", 1, "--metrics", "9464"], "write it as HOST:PORT"),
    ],
)
def test_mistakes_leave_no_folder(commands, address, words, cause):
    words = write_scenario(worked_scenario()), "--bind", address, "--out", "run", *words
    assert cause in commands.run("broker", *words, status=2)[1]
    assert not Path("run").exists()


def test_connect_refuses_mistakes_and_reports_a_missing_broker(address):
    for keywords in (
        {},
        {"name": 7},
        {"name": "a", "users": -1},
        {"name": "a", "usres": 1},
        {"name": "a", "learner": "x"},
    ):
        with pytest.raises(ranbus.InputError):
            ranbus_agents.connect(address, **keywords)
    with pytest.raises(ranbus.RunError, match="no word from the broker"):
        next(ranbus_agents.connect(address, name="a", timeout=0.2))
