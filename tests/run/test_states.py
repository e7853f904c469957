"""What a user may ask of a session in each of its states, and what its face shows."""

import inspect
import pydoc

import pytest

import ranbus
from support import worked_scenario

CALLS = {
    "step": lambda session: session.step(),
    "steered step": lambda session: session.step(price=1),
    "open_slot": lambda session: session.open_slot(),
    "step_round": lambda session: session.step_round(),
    "fork": lambda session: session.fork(),
}
NO_SLOT = ranbus.InputError, "no slot is open"
IS_OPEN = ranbus.InputError, "a slot is open"
ALL_PLAYED = ranbus.InputError, "all 2 slots are played"
IS_CLOSED = ranbus.RunError, "this session is closed"
# How to reach each state, and then each call's error, in the order of CALLS.
STATES = {
    "between slots": (lambda session: session.step(), [None, None, None, NO_SLOT, None]),
    "slot open": (lambda session: session.open_slot(), [None, IS_OPEN, IS_OPEN, None, IS_OPEN]),
    "finished": (list, [ALL_PLAYED, ALL_PLAYED, ALL_PLAYED, NO_SLOT, None]),
    "closed": (lambda session: session.close(), [*[IS_CLOSED] * 3, NO_SLOT, IS_CLOSED]),
}


@pytest.mark.parametrize("state", STATES)
@pytest.mark.parametrize("call", CALLS)
def test_a_call_is_played_or_refused_and_a_refusal_changes_nothing(state, call):
    reach, errors = STATES[state]
    session = ranbus.Session(worked_scenario(2, rounds_per_slot=3))
    reach(session)
    left = session.slots_left
    if error := errors[list(CALLS).index(call)]:
        with pytest.raises(error[0], match=error[1]):
            CALLS[call](session)
        assert (session.slots_left, len(list(session))) == (left, left)
    else:
        assert CALLS[call](session)


def test_a_move_that_is_no_vector_is_refused():
    session = ranbus.Session(worked_scenario())
    session.open_slot()
    with pytest.raises(ranbus.InputError, match="the move of 'm1'"):
        session.step_round({"m1": [[1, 2], 3]})


def test_the_methods_for_our_own_loops_are_not_shown():
    session = ranbus.Session(worked_scenario())
    face = {"close", "fork", "from_run", "open_slot", "run", "slots_left", "step", "step_round"}
    for shown in ranbus.Session, session:
        assert {name for name in dir(shown) if not name.startswith("_")} == face
    assert "step_checked" not in pydoc.render_doc(ranbus.Session)


@pytest.mark.parametrize("call", [ranbus.Session, ranbus.simulate, ranbus.Session.from_run])
def test_the_shared_keywords_are_shown_and_a_misspelt_one_is_refused(call):
    shown = inspect.signature(call).parameters
    assert shown["engine"].default == ("bus" if call is ranbus.simulate else "sim")
    arguments = ["fig14", 0][: 1 + ("slot" in shown)]
    with pytest.raises(TypeError, match="'lerner'; did you mean 'learner'"):
        call(*arguments, lerner="newton")
