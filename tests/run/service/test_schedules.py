"""A service on a virtual clock: its ticks, joins and grants, under seeded schedules of faults.

`make faults` plays a third as many of these as of the others. A failure names its seed.
"""

import math
import random
from collections import defaultdict

import numpy as np
import pytest

import ranbus
from ranbus import limits
from ranbus.results.report.data import page_data
from ranbus.run.engines import starting
from ranbus.run.engines.sim import SimEngine
from ranbus.run.options import RunOptions
from ranbus.run.plan import prepare
from ranbus.run.record.recording import Recording
from ranbus.run.service.serving import _ShareWatcher
from ranbus.wire import messages as wire
from ranbus_agents.agent import Profile
from ranbus_agents.link import PATHS, Impairment, Outage
from ranbus_agents.private_sources import Listed
from ranbus_agents.specification import AgentSpec
from ranbus_broker.clock import Clock
from ranbus_broker.outputs import Send
from ranbus_broker.rules import Start
from ranbus_broker.service import ServiceBroker
from support import WORKED, WORKED_EQUILIBRIUM, slow_nash_gap, worked_scenario

BATCHES = 5


class VirtualService(SimEngine):
    """The engine `sim` with a service's broker. `join` starts agents, and `grants` has theirs."""

    def __init__(self, plan, world, start, *, counted):
        super().__init__(plan, world.among([]), Start.afresh(0, 3), counted=counted)
        self.broker = ServiceBroker(plan.rules(world, "sim.0"), start, self.now)
        self.grants, self.sent, self.ticks = defaultdict(list), [], []

    def join(self, name, users, weight=0.0, link=None, *, old=False):
        own = {} if old else {"service_give_up_s": math.inf, "on_grant": self.grants[name].append}
        profile = Profile(name, Listed({"users": users, "price_weight": [weight]}), **own)
        self._endpoints.append(AgentSpec(profile, link).endpoint(self._session, float, self.now))
        self._alarms.append(math.inf)
        self._after([len(self._endpoints) - 1], [])
        return self._endpoints[-1]

    def leave(self, agent):
        self._after([], [(self._endpoints.index(agent), one) for one in agent.leave("")])

    def open(self, referee):
        self.broker.open_slot(referee.terms.offer, None, self.now)

    def await_tick(self, record, gives_up):
        self.broker.await_tick(self.now)
        self.play(record)
        self.ticks.append(self.now)
        return self.broker.rules.mvnos

    def grant(self, status, blocks, bills):
        outputs = self.broker.grant(status, blocks, bills, self.now)
        self._record = [].append
        self._perform(outputs)

    def _perform(self, outputs):
        self.sent += [
            one for one in outputs if isinstance(one, Send) and type(one[0]) is wire.Grant
        ]
        super()._perform(outputs)


@pytest.fixture
def service(monkeypatch):
    """Gives a function that returns a service's session, its engine, and a function to step it."""
    monkeypatch.setattr(starting, "SimEngine", VirtualService)

    def start(every_s=0.1, **keys):
        scenario = worked_scenario(**{"mvno": [], "learner": "newton", **keys})
        plan = prepare(scenario, private=False, every_s=every_s)
        session = ranbus.Session.over(Recording(plan, RunOptions("sim"), None))

        def step(count=1, **values):
            return [session.await_tick(bool) and session.step(**values) for _ in range(count)][-1]

        return session, session._cluster.engine, step

    return start


def worked_agents(engine):
    own = zip(WORKED["users"], WORKED["price_weight"], strict=True)
    return [engine.join(f"m{at}", [users], weight) for at, (users, weight) in enumerate(own)]


def test_the_clock_never_drifts_and_counts_what_it_skips():
    clock = Clock(0.1, 5.0)
    assert [clock.take(now) for now in (5.0, 5.07, 5.1, 5.24, 5.46, 5.5)] == [
        0,
        None,
        0,
        0,
        None,
        2,
    ]
    for tick in range(6, 100_000):
        assert clock.take(5.0 + 0.1 * tick + 0.03) == 0
    assert clock.next_at == pytest.approx(10_005.0, abs=1e-9)


def test_a_market_fills_and_empties(service):
    session, engine, step = service()
    empty = step(2)
    assert (empty.mvnos, empty.status, empty.blocks.shape) == ([], "completed", (0, 3))
    first, second = worked_agents(engine)
    assert step(2).allocation == pytest.approx(np.array(WORKED_EQUILIBRIUM), abs=1e-5)
    engine.leave(first)  # before its last grant has arrived
    assert (step().mvnos, step().allocation.sum()) == (["m1"], pytest.approx(60))
    engine.leave(second)
    assert step().mvnos == []
    assert [[one.slot for one in own] for own in engine.grants.values()] == [[2], [2, 3, 4]]
    assert engine.grants["m0"][0].bill == pytest.approx(np.dot(WORKED_EQUILIBRIUM[0], [10, 12, 4]))
    assert session.run.mvnos["mvno"].to_pylist() == ["m0", "m1"] * 2 + ["m1"] * 2
    assert engine.ticks == pytest.approx(0.1 * np.arange(7))


def test_values_and_events_repeat(service):
    event = {"slot": 1, "kind": "rrh-fails", "rrh": "r"}
    rrhs = [{"name": "r", "capacity": 10, "price": [1, 2]}, {"name": "s", "capacity": 10}]
    _, engine, step = service(slots=2, rrh=rrhs, event=[event])
    step()
    engine.join("a", [3, 4, 5])
    slots = [step() for _ in range(4)]
    assert [(one.price[0], one.capacity[0]) for one in slots] == [(2, 0), (1, 10)] * 2
    assert [one.allocation.sum() for one in slots] == pytest.approx([4, 5, 3, 4])


def test_a_slot_that_the_tick_cuts_short_grants_its_last_round(service):
    session, engine, step = service(0.002, learner="best-response", stop_at_gap=1e-14)
    worked_agents(engine)
    engine.join("third", [90], 0.05)
    while (slot := step()).status != "late":
        pass
    rounds = session.run.table("rounds", slot=slot.number)
    assert (slot.rounds, slot.gap) == (len(rounds), rounds["gap"][-1].as_py())
    assert slot.gap == pytest.approx(slow_nash_gap(game_among(slot), slot.allocation))
    assert slot.blocks.sum(axis=0).tolist() == [100] * 3
    assert step(30).status == "completed"  # each slot goes on from the last
    assert {one.status for one in engine.grants["m0"]} == {"late", "completed"}


def test_newton_settles_across_slots_that_are_too_short_for_it(service):
    _, engine, step = service(0.0005)
    for at in range(12):
        engine.join(f"m{at}", [20 + at], 0.01 * at)
    assert "late" in {step().status for _ in range(8)}
    assert [step(8).status, step().status] == ["completed"] * 2


def game_among(slot):
    return ranbus.Game(slot.capacity, slot.price, [120, 60, 90], [0.02, 0.1, 0.05])


def test_a_dead_agent_costs_one_late_slot(service):
    _, engine, step = service()
    engine.join("steady", [10])
    engine.join("doomed", [10], link=Impairment(outages=(Outage(3, -1, math.inf, "crash"),)))
    step(3)
    held_up, after = step(), step()
    assert (held_up.status, held_up.allocation.sum(axis=1).tolist()) == ("late", [10, 0])
    assert (after.status, after.missing, after.record.skipped_ticks) == ("completed", ["doomed"], 4)
    assert step(60).mvnos == ["steady"]


def test_an_agent_that_is_always_too_slow_stays_out(service):
    _, engine, step = service()
    engine.join("quick", [10])
    engine.join("slow", [10], link=Impairment(compute_ms=700))
    step(12)
    assert {step().status for _ in range(40)} == {"completed"}


def test_no_capacity_grants_nothing_and_ends_no_agent(service):
    _, engine, step = service()
    worked_agents(engine)
    step(2)
    assert step(capacity=0).blocks.sum() == 0
    assert step().allocation == pytest.approx(np.array(WORKED_EQUILIBRIUM), abs=1e-5)


def test_guests_have_no_guarantee_and_absent_members_keep_their_rows(service):
    listed = [{"name": "absent"}, {"name": "member", "guarantee": 0.5}]
    _, engine, step = service(mvno=listed, rrh=[{"name": "r", "capacity": 100}])
    engine.join("guest", [300])
    engine.join("member", [100])
    slot = step(2)
    assert (slot.mvnos, slot.missing) == (["absent", "member", "guest"], ["absent"])
    assert slot.blocks.ravel().tolist() == [0, 50, 50]


@pytest.mark.parametrize(("second", "blocks"), [(2, 33), (3, 0)])
def test_a_guest_has_a_share_if_all_are_equal_and_gets_a_note_if_not(
    service, capsys, second, blocks
):
    listed = [{"name": "a", "share": 2}, {"name": "b", "share": second}]
    _, engine, step = service(mvno=listed, slicing={"sharing": "static"})
    engine.join("guest", [30])
    watcher = _ShareWatcher(["a", "b"])
    for slot in step(2), step():
        watcher(slot)
    assert slot.blocks[2, 0] == pytest.approx(blocks, abs=1)
    assert capsys.readouterr().err.count("gives guest no `share`") == (blocks == 0)


def test_a_full_market_refuses_until_a_seat_is_free(service, monkeypatch):
    monkeypatch.setattr(limits, "SERVICE_MVNOS", 2)
    _, engine, step = service()
    cut_off = engine.join("a", [1], link=Impairment(outages=(Outage(5, 0, 20_000, "partition"),)))
    engine.join("b", [2])
    step(2)
    third = engine.join("c", [3])
    assert step(3).mvnos == ["a", "b"]
    assert "the market is full, with 2 MVNOs" in third._refusal
    slot = step(70)
    assert (slot.mvnos, slot.allocation.sum(axis=1)) == (["b", "c"], pytest.approx([2, 3]))
    assert step(200).mvnos == ["b", "c"]
    assert "has gone to another MVNO" in cut_off.ending.failure


def play(seed, service):
    draw = random.Random(seed)
    every_s = draw.choice([0.005, 0.05, 0.05, 0.4])
    bus = {"mode": draw.choice(["barrier", "barrier", "deadline", "free"])}
    session, engine, step = service(
        every_s,
        learner=draw.choice(["newton", "newton", "exponential", "best-response", "algorithm-2"]),
        bus=bus | {"dead_after_s": draw.choice([0.2, 1])},
        mvno=[{"name": "m0"}] * draw.randint(0, 1),
        rounds_per_slot=draw.choice([3, 30]),
        slicing={"sharing": draw.choice(["proportional", "static", "gps", "bidding"])},
    )
    users = {f"m{at}": [draw.choice([0, 20, 150.0]) + at for _ in range(3)] for at in range(5)}
    agents, slots = {}, []
    for number in range(25):
        name = draw.choice(list(users))
        if name in agents and draw.random() < 0.2:
            engine.leave(agents.pop(name))
        elif name not in agents:
            kinds = [
                ("crash", PATHS),
                ("partition", PATHS),
                ("silence", ["down"]),
                ("silence", ["up"]),
            ]
            outages = [
                Outage(
                    number + draw.randrange(9), draw.randrange(-1, 3), draw.choice([5, 900]), *kind
                )
                for kind in draw.sample(kinds, draw.randint(0, 2))
            ]
            faults = [
                draw.choice(one) for one in ([0, 0, 3], [0, 0, 8], [0, 0, 0.3], [0, 0.3], [0, 0, 9])
            ]
            link = Impairment(f"{seed} {number}", *faults, outages=tuple(outages))
            agents[name] = engine.join(name, users[name], 0.01, link, old=draw.random() < 0.2)
        engine.now += draw.choice([0] * 9 + [2.7]) * every_s  # the broker's host stalls
        slots.append(step(capacity={"r1": draw.choice([0, 200, 200])}))

    ticks = np.cumsum([slot.record.skipped_ticks + 1 for slot in slots]) - 1
    after_s = np.array(engine.ticks) - engine.ticks[0] - every_s * ticks
    assert -1e-9 <= after_s.min() <= after_s.max() <= every_s / 2 + 1e-9
    for slot in slots:
        assert slot.record.duration_s <= max(every_s, engine.broker.rules.heartbeat_s) + 1e-9
        assert slot.status == "late" or slot.record.duration_s <= every_s
        assert (slot.blocks.sum(axis=0) <= 100 * (slot.capacity > 0)).all()
        wanted = [users[name][slot.number % 3] * (name not in slot.missing) for name in slot.mvnos]
        assert slot.allocation.sum(axis=1) == pytest.approx(wanted)
        if slot.status == "completed" and any(wanted):
            game = ranbus.Game(slot.capacity, slot.price, wanted, 0.01)
            assert slow_nash_gap(game, slot.allocation) < 2e-9
    for name, grants in engine.grants.items():
        assert [one.slot for one in grants] == sorted({one.slot for one in grants})
        for grant in grants:
            slot = slots[grant.slot]
            row = slot.mvnos.index(name)
            assert grant.status == ("missing" if name in slot.missing else slot.status)
            assert grant.allocation.tolist() == slot.allocation[row].tolist()
            assert grant.blocks.tolist() == slot.blocks[row].tolist()
            assert grant.bill == pytest.approx(grant.allocation @ slot.price)
    for grant, route in engine.sent:
        assert engine._endpoints[int(route)].profile.name == grant.mvno
    if seed % 5 == 0:
        session.close()
        assert page_data([session.run])["runs"][0]["finished"] == 25
        assert (session.run.allocation() == slots[-1].allocation).all()
    return sum(map(len, engine.grants.values()))


@pytest.mark.parametrize("batch", range(BATCHES))
def test_no_hang_and_no_broken_invariant(batch, request, service):
    grants = 0
    for seed in (seeds := range(batch, request.config.getoption("schedules") // 3, BATCHES)):
        try:
            grants += play(seed, service)
        except BaseException as error:
            error.add_note(f"with the seed {seed}")
            raise
    assert grants > 10 * len(seeds)
