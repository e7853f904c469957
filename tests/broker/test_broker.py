"""The broker's logic alone: messages and times in, outputs out."""

import numpy as np
import pytest

from ranbus.model.coverage import Coverage
from ranbus.model.radio.sites import PublicSites
from ranbus.scenario.schema import Bus
from ranbus.wire.messages import Alive, Hello, Leave, Open, Refuse, Round, Update, Watch, Welcome
from ranbus_broker.broker import Broker
from ranbus_broker.outputs import Attendance, Dropped, Refusal, RoundRecord, Send, SlotRecord
from ranbus_broker.rules import Offer, Rules, SeatRules, Start


class Table:
    """A broker with seats a and b, on RRHs of capacity 10, 20 and 0."""

    def __init__(
        self, join="ab", start=None, schedules=("simultaneous",) * 2, coverage=None, **rules
    ):
        seats = tuple(
            SeatRules(name, one, "exponential", 0, 0)
            for name, one in zip("ab", schedules, strict=True)
        )
        shape = {"run": "r.1", "seats": seats, "rrhs": 3, "slots": 1, "rounds_per_slot": 100}
        usual = {**vars(Bus()), **shape, "quorum": 2, "stop_at_gap": None, "seed": 0}
        self.broker = Broker(Rules(**usual | rules), start or Start.afresh(2, 3), 0.0)
        self.broker.open_slot(Offer(np.array([10.0, 20.0, 0.0]), np.ones(3), coverage), None, 0.0)
        self.now, self.seen = 0.0, []
        for name in join:
            self.say(Hello(name, name))

    def say(self, message, owner=None):
        self._note(self.broker.receive(message, b"route", self.now, owner))

    def answer(self, name, number, allocation=(5, 5, 0), owner=None, **fields):
        data = np.array(allocation, dtype=float).tobytes()
        update = Update("r.1", name, name, 0, number, number + 2, data, 0.5, 0.0, False)
        self.say(update._replace(**fields), owner)

    def everyone_answers(self, *numbers, **fields):
        for number in numbers:
            for name in "ab":
                self.answer(name, number, **fields)

    def wait(self, seconds, alive=""):
        until = self.now + seconds
        while self.broker.wake_at <= until and self.broker.phase != "done":
            self.now = max(self.now, self.broker.wake_at)
            for name in alive:
                self.say(Alive(name, name))
            self._note(self.broker.tick(self.now))
        self.now = until

    def _note(self, outputs):
        self.seen += [output.message if isinstance(output, Send) else output for output in outputs]

    def all(self, kind):
        return [item for item in self.seen if type(item) is kind]

    def congestion(self):
        return np.frombuffer(self.all(Round)[-1].congestion).tolist()

    def events(self):
        return [(event.kind, event.mvno) for event in self.all(Attendance)][2:]


@pytest.mark.parametrize(
    ("reason", "fields"),
    [
        ("negative", {"allocation": (-1, 11, 0)}),
        ("non-finite", {"allocation": (np.nan, 1, 0)}),
        ("non-finite", {"allocation": (np.inf, 1, 0)}),
        ("non-finite", {"gap": np.nan}),
        ("infeasible", {"allocation": (1e300, 1, 0)}),
        ("infeasible", {"allocation": (1, 1, 1)}),
        ("malformed", {"allocation": (1, 1)}),
        ("malformed", {"gap": -1.0}),
        ("malformed", {"slope": bytes(24)}),
        ("malformed", {"slope": np.array([0, 3, 0, 0, 0, 0.0]).tobytes()}),
        ("malformed", {"slope": np.array([0, 0, 0, 0, -1, 0.0]).tobytes()}),
        ("malformed", {"move": 2**40}),
        ("malformed", {"move": 2**32}),
        ("malformed", {"compute_s": 1e10}),
        ("non-finite", {"allocation": (1, -np.inf, 0)}),
        ("non-finite", {"scores": np.array([0, 0, 1e301]).tobytes()}),
        ("non-finite", {"scores": np.array([-1e301, 0, 0]).tobytes()}),
        ("stale", {"slot": -1, "allocation": (1, 1, 1)}),  # that slot may have had the third RRH
        ("stale", {"run": "r.0"}),
        ("stale", {"slot": 1}),
        ("stale", {"round": -1}),
        ("stale", {"round": 7}),
        ("stale", {"session": "old"}),
        ("unauthorised", {"mvno": "z"}),
        ("unauthorised", {"owner": "b"}),
    ],
)
def test_a_bad_update_is_counted_and_never_reaches_the_congestion(reason, fields):
    table = Table(rounds_per_slot=2)
    table.everyone_answers(-1)
    table.answer("b", 0)
    for _ in range(50):
        table.answer("a", 0, **{"allocation": (9, 1, 0), **fields})
    assert table.all(Dropped) == [Dropped(reason, 1)]  # once a second at most
    assert len(table.all(Round)) == 1
    table.answer("a", 0)
    assert table.congestion() == [1, 0.5, 0]
    table.everyone_answers(1)
    assert table.all(SlotRecord)[0].dropped == {reason: 50}


def test_a_duplicate_does_not_replace_the_first_answer():
    table = Table()
    table.answer("a", -1)
    table.answer("a", -1, (10, 0, 0))
    table.answer("b", -1)
    assert (table.all(Dropped), table.congestion()) == ([Dropped("duplicate", 1)], [1, 0.5, 0])


def test_an_answer_to_a_past_round_is_stale_and_so_is_an_earlier_move():
    table = Table()
    table.everyone_answers(-1, 0)
    table.answer("a", 1, (10, 0, 0), move=1)
    assert table.all(Dropped) == [Dropped("stale", 1)]
    table.wait(1.5, alive="ab")
    table.answer("a", 0)
    assert table.all(Dropped)[1:] == [Dropped("stale", 2)]


@pytest.mark.parametrize("fields", [{"round": 0}, {"round": -1}, {"slot": 1}], ids=str)
def test_an_update_with_two_flaws_is_counted_and_explained_by_the_same_one(fields):
    table = Table()
    table.everyone_answers(-1)
    table.answer("a", 0)
    table.answer("a", 0, (1, -2, -3), **fields)
    assert table.all(Dropped) == [Dropped("negative", 1)]
    assert "allocation is -2 for RRH 1" in table.all(Refuse)[0].reason


def test_users_on_an_rrh_that_reaches_nobody_are_dropped():
    table = Table(coverage=Coverage.checked([[1, 0, 1]], None, [1], 2, 3))
    table.answer("a", -1)
    assert table.all(Dropped) == [Dropped("infeasible", 1)]
    assert "users on RRH 1, which reaches nobody" in table.all(Refuse)[0].reason


def test_only_an_agent_with_its_own_zones_is_told_the_sites_and_may_use_any_rrh():
    sites = PublicSites(
        np.arange(6.0).reshape(3, 2), np.full(3, 9.0), np.array([42.0, -71.0]), 50.0
    )
    table = Table(join="", coverage=Coverage.checked([[1, 0, 1]], None, [1], 2, 3), sites=sites)
    for name, own in ("a", ["own-zones"]), ("b", []):
        table.say(Hello(name, name, features=["coverage", *own]))
    told, untold = table.all(Welcome)
    assert np.frombuffer(told.sites).tolist() == [0, 2, 4, 1, 3, 5, 9, 9, 9]
    assert (np.frombuffer(told.origin).tolist(), told.zone_m, untold.sites) == ([42, -71], 50, b"")
    table.answer("a", -1)
    assert not table.all(Dropped)
    table.answer("b", -1)
    assert table.all(Dropped) == [Dropped("infeasible", 1)]


def test_an_agent_with_its_own_zones_may_not_use_an_rrh_with_no_capacity():
    table = Table(join="", sites=PublicSites(np.zeros((3, 2)), np.ones(3), None, 50.0))
    table.say(Hello("b", "b", features=["coverage"]))
    table.say(Hello("a", "a", features=["coverage", "own-zones"]))
    table.answer("a", -1, (5, 4, 1))
    assert table.all(Dropped) == [Dropped("infeasible", 1)]


@pytest.mark.parametrize("gains", [(1, 1), (1, 0, 1), (1, np.nan, 1), (1, 1e61, 1)])
def test_impossible_gains_are_dropped(gains):
    table = Table()
    table.answer("a", -1, slope=bytes(48), gains=np.array(gains, float).tobytes())
    assert table.all(Dropped) == [Dropped("malformed", 1)]
    assert "gains" in table.all(Refuse)[0].reason


def test_any_update_after_the_end_of_its_slot_is_stale():
    table = Table(rounds_per_slot=1)
    table.everyone_answers(-1, 0)
    table.answer("a", 0)
    assert (table.all(Dropped), table.all(Refuse)) == ([Dropped("stale", 1)], [])


def test_a_slot_ends_with_the_allocations_that_its_gap_is_of():
    table = Table(stop_at_gap=1e-3)
    table.everyone_answers(-1)
    table.everyone_answers(0, allocation=(0, 10, 0), gap=1e-4)
    (slot,) = table.all(SlotRecord)
    assert (slot.gap, slot.allocation.tolist()) == (1e-4, [[5, 5, 0]] * 2)


def test_a_slot_does_not_end_early_on_a_gap_that_leaves_out_a_newcomers_load():
    table = Table(join="a", quorum=1, stop_at_gap=0.1)
    table.answer("a", -1)
    table.say(Hello("b", "b"))
    table.answer("a", 0, gap=0.0)
    assert not table.all(SlotRecord)
    table.everyone_answers(1, 2, gap=0.0)
    assert table.all(SlotRecord)[0].counted == [True, True]


def test_a_repeat_names_those_who_have_not_answered():
    table = Table()
    table.answer("a", -1)
    table.wait(0.1)
    assert table.all(Open)[-1].waiting == [1]


def test_a_join_that_never_comes_is_named():
    table = Table(join="a", join_timeout_s=10)
    table.wait(15, alive="a")
    assert (table.broker.phase, table.broker.failure) == ("done", "waited 10 s in vain for b")


def test_a_resumed_broker_goes_on_without_those_who_stay_away():
    table = Table(
        join="a", start=Start(1, np.ones((2, 3)), np.ones(3), [b""] * 2), slots=2, join_timeout_s=10
    )
    table.wait(11, alive="a")
    assert (table.all(Open)[0].slot, table.all(Welcome)[0].allocation) == (1, np.ones(3).tobytes())


def test_the_dead_are_evicted_and_may_return():
    table = Table()
    table.everyone_answers(-1)
    table.answer("a", 0)
    table.wait(6, alive="a")
    assert (table.events(), table.congestion()) == ([("evicted", "b")], [0.5, 0.25, 0])
    table.answer("b", 1)
    table.answer("a", 1)
    assert (table.events()[-1], table.congestion()) == (("returned", "b"), [1, 0.5, 0])


def test_slow_is_not_dead_but_that_wait_is_bounded_too():
    table = Table(answer_timeout_s=25)
    table.answer("a", -1)
    table.wait(20, alive="ab")
    assert table.events() == [("slow", "b")]
    table.wait(10, alive="ab")
    assert table.events() == [("slow", "b"), ("evicted", "b")]


def test_the_brokers_own_pause_evicts_nobody():
    table = Table()
    table.wait(0.1)
    table.broker.tick(100.0)
    assert table.broker.roster.present == {0, 1}


def test_leaving_in_the_last_round_takes_one_more_to_measure_the_gap():
    table = Table(rounds_per_slot=1)
    table.everyone_answers(-1)
    table.answer("a", 0)
    table.say(Leave("b", "b", "bye", False))
    table.answer("a", 1, gap=0.25)
    (slot,) = table.all(SlotRecord)
    assert (slot.gap, slot.counted, slot.allocation[1].any()) == (0.25, [True, False], False)


def test_a_seat_is_taken_over_only_from_a_silent_agent():
    table = Table()
    table.say(Hello("a", "second"))
    assert table.all(Refuse)[0].retry
    table.wait(3, alive="b")
    table.say(Hello("a", "second"))
    assert table.all(Welcome)[-1].session == "second"


@pytest.mark.parametrize(
    ("name", "owner", "reason"),
    [("A", None, "did you mean 'a'"), ("a", "b", "key"), ("a", "", "key")],
)
def test_refusals(name, owner, reason):
    table = Table(join="")
    table.say(Hello(name, "s"), owner)
    assert reason in table.all(Refuse)[0].reason
    assert not table.broker.roster.present


def test_a_deadline_goes_on_with_the_last_allocation_until_staleness_is_at_its_bound():
    table = Table(mode="deadline", deadline_ms=10, max_staleness=3)
    table.everyone_answers(-1)
    table.answer("a", 0, (0, 10, 0))
    table.wait(0.011)
    assert table.congestion() == [0.5, 0.75, 0]
    table.wait(1, alive="ab")
    assert [record.staleness for record in table.all(RoundRecord)] == [1, 2, 3]


def test_free_rounds_keep_to_the_clock():
    table = Table(mode="free", period_ms=10)
    table.everyone_answers(-1, 0)
    assert len(table.all(Round)) == 1
    table.wait(0.035)
    assert [record.duration_s for record in table.all(RoundRecord)] == pytest.approx([0.01] * 3)


def test_observers_cannot_keep_the_broker_busy():
    table = Table()
    before = len(table.seen)
    for _ in range(100):
        table.say(Watch())
    (status,) = table.seen[before:]
    assert status.states == ["present", "present"]


@pytest.mark.parametrize(
    ("scores", "reason"), [(bytes(8), "malformed"), (np.full(3, np.nan).tobytes(), "non-finite")]
)
def test_bad_scores_are_dropped(scores, reason):
    table = Table()
    table.answer("a", -1, scores=scores)
    assert table.all(Dropped) == [Dropped(reason, 1)]


def test_a_lost_process_is_not_brought_back_by_what_it_had_sent():
    table = Table()
    table.everyone_answers(-1)
    table._note(table.broker.lose("b", "was killed by SIGKILL", 0.0))
    table.everyone_answers(0)
    assert [(event.kind, event.lost) for event in table.all(Attendance)[2:]] == [("evicted", True)]


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"gap": 37.0}, "gap is 37, but must be from 0 to 1"),
        ({"compute_s": -1.0}, "compute_s is -1"),
        ({"move": 0}, "move is 0"),
        ({"allocation": (1, 1)}, "allocation has 16 bytes, but needs 8 for each of 3 RRHs"),
        ({"allocation": (1, -2, 0)}, "allocation is -2 for RRH 1"),
        ({"allocation": (1, 1, 1)}, "allocation has users on RRH 2"),
        ({"scores": bytes(8)}, "scores has 8 bytes"),
        ({"round": 1}, "round is 1, but the broker waits for an answer to 0"),
        ({"round": -1}, "round is -1, but the broker waits for an answer to 0"),
        ({"slot": 1}, "slot is 1, but the broker is at 0"),
        ({"run": "r"}, "run is 'r', but this run is 'r.1'"),
        ({"session": "other"}, "session is not the one that was welcomed"),
        ({"owner": "a"}, "mvno 'b' is unknown, or not this key's owner"),
    ],
)
def test_an_agent_whose_updates_are_dropped_is_told_once_and_never_reseated(fields, cause):
    table = Table(answer_timeout_s=20)
    table.everyone_answers(-1)
    table.answer("a", 0)
    while ("evicted", "b") not in table.events():
        table.answer("b", 0, **fields)
        table.wait(0.5, alive="ab")
    for _ in range(0 if {"session", "owner"} & set(fields) else 3):
        table.answer(
            "b", 1, **{**fields, **({"round": fields["round"] + 1} if "round" in fields else {})}
        )
    (told,), (logged,) = table.all(Refuse), table.all(Refusal)
    assert (told.mvno, told.retry, logged) == ("b", True, ("b", told.reason))
    assert cause in told.reason
    assert ("returned", "b") not in table.events()
    table.answer("b", 1)
    assert table.events()[-1] == ("returned", "b")


def test_a_late_update_is_no_cause_for_complaint_and_a_refused_hello_is_logged_once():
    table = Table()
    table.everyone_answers(-1, -1, 0, -1, 0)
    for _ in range(20):  # a doubled answer, while the broker waits for the other seat
        table.answer("a", 1)
        table.wait(0.5, alive="ab")
    assert not table.all(Refuse)
    for _ in range(3):
        table.say(Hello("z", "s"))
    assert (len(table.all(Refuse)), [logged.mvno for logged in table.all(Refusal)]) == (3, ["z"])


def test_a_stray_hello_that_names_no_run_does_not_fill_the_quorum():
    table = Table(join="b", join_timeout_s=30)
    table.say(Hello("a", "stray"))  # as an earlier run's agent of 0.1.0 would, before it quits
    table.answer("b", -1)
    table.wait(20, alive="b")
    assert not table.all(Round)
    table.say(Hello("a", "a"))
    table.answer("a", -1)
    assert table.congestion() == [1, 0.5, 0]
    assert {(event.kind, event.detail) for event in table.all(Attendance)} == {("joined", "")}


def test_a_start_that_a_stray_set_off_fails_in_the_end_and_names_who_is_missing():
    table = Table(join_timeout_s=10)
    table.answer("b", -1)
    table.wait(20, alive="b")
    assert table.broker.failure == "waited 10 s in vain for a"


def test_an_agent_that_would_wait_for_a_turn_that_never_comes_is_refused():
    table = Table(schedules=("turns", "simultaneous"))
    (refusal,) = table.all(Refuse)
    assert (refusal.mvno, refusal.retry, "feature 'mixed'" in refusal.reason) == ("b", False, True)
    table.say(Hello("b", "b", features=["mixed"]))
    assert [welcome.schedule for welcome in table.all(Welcome)] == ["turns", "simultaneous"]


def test_between_slots_it_waits_for_its_caller_without_a_limit():
    table = Table(slots=2, rounds_per_slot=1, join_timeout_s=10)
    table.everyone_answers(-1, 0)
    table.wait(100, alive="ab")
    assert (table.broker.phase, table.broker.busy, len(table.all(Open))) == ("between", False, 1)
