"""Where a session stands, and what may happen to it there."""

from enum import Enum, auto
from typing import NamedTuple

from ranbus.errors import InputError, RunError


class State(Enum):
    """Where a session stands."""

    BETWEEN_SLOTS = auto()  # the next slot has not begun
    SLOT_OPEN = auto()  # a slot has begun, and its result is not yet being recorded
    RECORDING = auto()  # a slot's result is being recorded, which cannot be undone
    FINISHED = auto()  # every slot is played, and the session has closed itself
    CLOSED = auto()  # the session was closed, or failed, with slots left


class Event(Enum):
    """What may happen to a session. `close` may happen in any state, and so is not among them."""

    OPEN_SLOT = auto()
    PLAY = auto()  # one round of the open slot, or all that are left
    END_SLOT = auto()
    RECORDED = auto()
    INTERRUPT = auto()  # by Ctrl-C or a game that cannot be solved; the open slot is undone
    FORK = auto()


class Refusal(NamedTuple):
    """The error that a user gets for asking at the wrong time. `{slots}` is the scenario's."""

    error: type[Exception]
    message: str


_NO_OPEN_SLOT = Refusal(InputError, "no slot is open; call open_slot() first")

TRANSITIONS: dict[State, dict[Event, State | Refusal]] = {
    State.BETWEEN_SLOTS: {
        Event.OPEN_SLOT: State.SLOT_OPEN,
        Event.PLAY: _NO_OPEN_SLOT,
        Event.FORK: State.BETWEEN_SLOTS,
    },
    State.SLOT_OPEN: {
        Event.OPEN_SLOT: Refusal(
            InputError,
            "a slot is open already, so its values can no longer be replaced; "
            "go on with step_round() or step()",
        ),
        Event.PLAY: State.SLOT_OPEN,
        Event.END_SLOT: State.RECORDING,
        Event.INTERRUPT: State.BETWEEN_SLOTS,
        Event.FORK: Refusal(InputError, "a slot is open; finish it with step() first"),
    },
    State.RECORDING: {
        Event.RECORDED: State.BETWEEN_SLOTS,
    },
    State.FINISHED: {
        Event.OPEN_SLOT: Refusal(
            InputError, "all {slots} slots are played; a longer run needs more `slots`"
        ),
        Event.PLAY: _NO_OPEN_SLOT,
        Event.FORK: State.FINISHED,
    },
    State.CLOSED: {
        Event.OPEN_SLOT: Refusal(RunError, "this session is closed"),
        Event.PLAY: _NO_OPEN_SLOT,
        Event.FORK: Refusal(
            RunError, "this session is closed; go on from its run with Session.from_run"
        ),
    },
}


def after(state: State, event: Event, slots: int) -> State:
    """Return the state that an event leads to, or raise the table's error if it may not happen."""
    outcome = TRANSITIONS[state].get(event)
    if isinstance(outcome, State):
        return outcome
    if outcome is None:
        raise RunError(f"{event.name} cannot happen to a session in the state {state.name}")
    raise outcome.error(outcome.message.format(slots=slots))
