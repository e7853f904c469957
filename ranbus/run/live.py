"""Driving a session by lines of JSON: a slot for each line in, and a line out for each."""

from collections.abc import Callable, Iterator
from typing import IO, Any

from pydantic_core import to_json

from ranbus import limits
from ranbus.errors import InputError, UncertifiedError
from ranbus.model.rates import Figures
from ranbus.run.session import Session
from ranbus.run.slot import Slot
from ranbus.scenario.steering import parsed


def play_live(
    session: Session, lines: IO[bytes], answer: Callable[[bytes], None], names: int
) -> None:
    """Play a slot for each line of JSON, and pass its result to `answer` as a line of JSON.

    A bad line, or one whose game cannot be solved, is answered with an error. The end of the lines
    completes the run. `names` is the number of MVNOs and RRHs, which sets how long a line may be.
    """
    longest = limits.LINE_LENGTH + 4 * limits.NAME_LENGTH * names
    for line in _lines(lines, longest):
        left = session.slots_left
        try:
            if line is None:
                raise InputError(f"the line is longer than the limit of {longest:,} bytes")
            content = _described(session.step(**parsed(line)))
        except (InputError, UncertifiedError) as error:
            if left and not session.slots_left:  # the failure has closed the session
                raise
            content = {"error": str(error).encode(errors="backslashreplace").decode()}
        answer(to_json(content, inf_nan_mode="null") + b"\n")
    session.close(complete=True)


def _lines(stream: IO[bytes], longest: int) -> Iterator[bytes | None]:
    """Yield each line as it arrives, or None in place of one longer than `longest` bytes."""
    while line := stream.readline(longest + 1):
        too_long = len(line) > longest
        while len(line) > longest and not line.endswith(b"\n"):
            line = stream.readline(longest + 1)
        yield None if too_long else line


def _described(slot: Slot) -> dict[str, Any]:
    """Return the fields of the answer for a finished slot."""
    figures = (
        {name: slot.rates.figure(name).tolist() for name in Figures._fields} if slot.rates else {}
    )
    return {
        "slot": slot.number,
        "cluster": slot.cluster,
        "status": slot.status,
        "missing": slot.missing,
        "gap": slot.gap,
        "rounds": slot.rounds,
        "profit": slot.profit,
        "mvnos": slot.mvnos,
        "rrhs": slot.rrhs,
        "price": slot.price.tolist(),
        "congestion": slot.congestion.tolist(),
        "users": slot.placed.tolist(),
        "unserved": slot.unserved.tolist(),
        "blocks": slot.blocks.tolist(),
        **({"on_guarantee": slot.on_guarantee.tolist()} if slot.guarantee.any() else {}),
        **({"need": slot.allocation.tolist()} if slot.in_blocks else {}),
        **figures,
    }
