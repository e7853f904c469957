"""An agent's logic alone."""

import numpy as np
import pytest

from ranbus.wire.messages import FEATURES, Hello, Leave, Open, Round, Stop, Welcome
from ranbus_agents.agent import Agent, Profile
from ranbus_agents.private_sources import Listed
from ranbus_agents.zone_sources import PostedZones


def vector(*values):
    return np.array(values, dtype=float).tobytes()


def held(move):
    return np.array([move], dtype="<u4").tobytes()


WELCOME = Welcome(
    "r.1",
    "a",
    "s",
    0,
    1,
    2,
    2,
    0,
    "barrier",
    "simultaneous",
    "exponential",
    0.0,
    0.0,
    0.5,
    vector(0, 0),
)
OPEN = Open("r.1", 0, vector(10, 30), vector(1, 9), b"", [])
ROUND = Round("r.1", 0, 0, vector(1, 1), b"", held(1), -1, [])


def agent_after(*messages, users=(40,)):
    agent = Agent(
        Profile("a", Listed({"users": users, "price_weight": [0.1]}), give_up_s=10),
        "s",
        0.0,
        lambda: 0.0,
    )
    for message in messages:
        agent.receive(message, 0.0)
    return agent


@pytest.mark.parametrize(
    ("before", "bad"),
    [
        ((), WELCOME._replace(seat=1)),
        ((), WELCOME._replace(heartbeat_s=float("nan"))),
        ((), WELCOME._replace(sites=vector(0, 0, 0))),
        ((), WELCOME._replace(sites=vector(0, 0, 0, 0, 1, np.nan))),
        ((WELCOME,), OPEN._replace(capacity=vector(10))),
        ((WELCOME,), OPEN._replace(capacity=vector(10, -1))),
        ((WELCOME,), OPEN._replace(price=vector(1, np.inf))),
        ((WELCOME,), OPEN._replace(slot=2)),
        ((WELCOME,), OPEN._replace(reach=b"\3", zone_share=vector(0.5))),
        ((WELCOME,), OPEN._replace(reach=b"\3", zone_share=vector(0.5, 0.5))),
        ((WELCOME, OPEN), ROUND._replace(congestion=vector(1, np.nan))),
        ((WELCOME, OPEN), ROUND._replace(congestion=vector(1, -1))),
        ((WELCOME, OPEN), ROUND._replace(congestion=vector(1, 1, 1))),
        ((WELCOME, OPEN), ROUND._replace(held=b"")),
    ],
)
def test_a_bad_message_from_the_broker_is_dropped_and_changes_nothing(before, bad):
    agent = agent_after(*before)
    assert (agent.receive(bad, 0.0), agent.dropped) == ([], 1)
    for message in (WELCOME, OPEN)[len(before) :]:
        agent.receive(message, 0.0)
    assert agent.receive(ROUND, 0.0) == agent_after(WELCOME, OPEN).receive(ROUND, 0.0)


def test_a_repeat_gets_the_same_answer_and_only_if_it_names_this_seat():
    agent = agent_after(WELCOME, OPEN)
    (first,) = agent.receive(ROUND, 0.0)
    assert agent.receive(ROUND._replace(waiting=[0]), 0.0) == [first._replace(repeat=True)]
    assert agent.receive(ROUND._replace(waiting=[5]), 0.0) == []


def test_it_moves_again_only_once_its_last_move_is_held():
    agent = agent_after(WELCOME, OPEN, ROUND)
    assert agent.receive(ROUND._replace(round=1), 0.0)[0].move == 2
    assert agent.receive(ROUND._replace(round=2, held=held(2)), 0.0)[0].move == 3


def test_a_missed_opening_makes_it_ask_again():
    agent = agent_after(WELCOME, OPEN, ROUND._replace(slot=1))
    assert agent.tick(0.0) == [Hello("a", "s", "*", "r.1", FEATURES)]


def test_it_follows_a_resumed_broker_but_not_a_stranger():
    assert agent_after(WELCOME, WELCOME._replace(run="r.2")).ending is None
    assert "another run" in agent_after(WELCOME, WELCOME._replace(run="x.1")).ending.failure
    assert agent_after(WELCOME, Stop("x.1", False, "")).ending is None


def test_a_broker_cannot_make_it_import_anything(tmp_path):
    (tmp_path / "planted.py").write_text("open('imported', 'w')")
    agent = agent_after(WELCOME._replace(learner="planted:Learner"))
    assert "--learner" in agent.ending.failure
    assert not (tmp_path / "imported").exists()


def test_an_error_reaches_the_broker_by_its_type_alone():
    agent = agent_after(users=(1, 2, 3))
    assert agent.receive(WELCOME, 0.0) == [Leave("a", "s", "InputError", True)]
    assert agent.ending.failure == "users has 3 values, but the run has 2 slots"


def test_its_patience_ends_but_its_own_pause_does_not_count():
    agent = agent_after(WELCOME)
    agent.tick(100.0)
    while not agent.ending:
        agent.tick(now := agent.wake_at)
    assert now == pytest.approx(110, abs=1)
    assert agent.ending.failure == "no word from the broker for 10 s"


def test_an_agent_with_its_own_places_does_not_play_on_the_zones_of_an_older_broker():
    agent = Agent(Profile("a", Listed({"users": [40]}), zones=PostedZones()), "s", 0.0, float)
    agent.receive(WELCOME, 0.0)
    agent.receive(OPEN._replace(reach=b"\3", zone_share=vector(1)), 0.0)
    assert "update the broker" in agent.ending.failure
