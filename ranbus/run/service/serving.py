"""The loop of a service, and how it is stopped."""

import signal
import sys
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import numpy as np

from ranbus import limits
from ranbus.model.blocks import whole_blocks
from ranbus.process.lines import in_the_background
from ranbus.run.live import described
from ranbus.run.record.recording import Recording
from ranbus.run.service.standing import StandingValues
from ranbus.run.session import Session
from ranbus.run.slot import Slot
from ranbus.text import listed, note

_SWITCH_S = 2e-4  # the longest that the threads for files and metrics may keep the broker waiting


def serve(recording: Recording, answers: int | None) -> None:
    """Play a slot at each tick, until a signal comes. The slot that is open is finished first.

    After SIGTERM the agents wait for the service to be resumed. After SIGINT they are told to stop,
    and this raises `KeyboardInterrupt`. With the descriptor `answers`, the owner's values are read
    from stdin, and each slot is written there.
    """
    sys.setswitchinterval(_SWITCH_S)
    whole_blocks(np.ones((1, 1)), np.ones(1))  # or the first slot would wait for this kernel
    listeners: list[Callable[[Slot], None]] = [_ShareWatcher(recording.plan.scenario.mvno_names)]
    with ExitStack() as stack:
        if recording.options.metrics:
            from ranbus.run.service.metrics import Metrics

            assert recording.plan.every_s
            metrics = Metrics(recording.options.metrics, recording.plan.every_s)
            listeners.append(stack.enter_context(metrics).count)
        stop = _StopSignals(stack)
        session = stack.enter_context(Session.over(recording, tell=True))
        standing = StandingValues(recording.plan, recording.store)
        note([f"run folder: {recording.store.path}", *standing.notes()])
        if answers is not None:
            lines = in_the_background(standing.take, limits.LIVE_LINE_LENGTH, answers)
            answer = stack.enter_context(lines)
            listeners.append(lambda slot: answer(described(slot)))
        while session.slots_left and session.await_tick(stop.is_asked):
            slot = session.step(**standing.values)
            for listener in listeners:
                listener(slot)
        if stop.number == signal.SIGINT:
            session.dismiss_agents()
            raise KeyboardInterrupt


class _ShareWatcher:
    """Gives a note when a newcomer has no share, and so gets no blocks under the sharing rule."""

    def __init__(self, mvnos_listed: list[str]) -> None:
        self._listed, self._before = set(mvnos_listed), set[str]()

    def __call__(self, slot: Slot) -> None:
        if slot.sharing == "proportional":
            return
        guests = {name for name, share in zip(slot.mvnos, slot.share, strict=True) if not share}
        if names := listed(sorted(guests - self._listed - self._before)):
            note(
                [
                    f"the scenario gives {names} no `share`: {slot.sharing} sharing may grant "
                    "no blocks, but the bill follows the allocation"
                ]
            )
        self._before = guests


class _StopSignals:
    """Notes the first SIGINT or SIGTERM as `number`. A second one interrupts at once."""

    def __init__(self, stack: ExitStack) -> None:
        self.number = 0
        for number in signal.SIGINT, signal.SIGTERM:
            stack.callback(signal.signal, number, signal.signal(number, self._handle))

    def is_asked(self) -> bool:
        """Return whether a signal has come."""
        return bool(self.number)

    def _handle(self, number: int, _: Any) -> None:
        if self.number:
            raise KeyboardInterrupt
        self.number = number
