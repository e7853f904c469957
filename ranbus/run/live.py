"""Driving a session by lines of JSON: a slot for each line in, and a line out for each."""

from collections.abc import Callable
from typing import IO, Any

from ranbus import limits
from ranbus.errors import InputError, UncertifiedError
from ranbus.model.rates import Figures
from ranbus.process.lines import as_error, as_line, lines_in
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
    for line in lines_in(lines, longest):
        left = session.slots_left
        try:
            if isinstance(line, InputError):
                raise line
            content = described(session.step(**parsed(line)))
        except (InputError, UncertifiedError) as error:
            if left and not session.slots_left:  # the failure has closed the session
                raise
            content = as_error(error)
        answer(as_line(content))
    session.close(complete=True)


def described(slot: Slot) -> dict[str, Any]:
    """Return the fields of the line for a finished slot. What a broker cannot know is None."""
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
        "users": slot.placed.tolist()
        if slot.private
        else None
        if slot.in_blocks
        else slot.allocation.tolist(),
        "unserved": slot.unserved.tolist() if slot.private else None,
        "blocks": slot.blocks.tolist(),
        **({"owners": _owners(slot)} if len(slot.owners) > 1 else {}),
        **({"on_guarantee": slot.on_guarantee.tolist()} if slot.guarantee.any() else {}),
        **({"need": slot.allocation.tolist()} if slot.in_blocks else {}),
        **figures,
    }


def _owners(slot: Slot) -> dict[str, dict[str, Any]]:
    """Return each owner's profit and mean price paid, by its name."""
    return {name: one._asdict() for name, one in zip(slot.owners, slot.takings, strict=True)}
