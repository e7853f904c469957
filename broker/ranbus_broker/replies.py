"""Builds the messages that the broker sends to one peer: a refusal, a welcome or a status."""

import math

from ranbus import limits
from ranbus.model.arrays import Floats
from ranbus.model.radio.sites import UNTOLD
from ranbus.text import quoted, suggestion
from ranbus.wire.messages import GRANTS, SERVICE, Hello, Refuse, Status, Welcome
from ranbus_broker.roster import Roster, Seat
from ranbus_broker.rounds import Rounds
from ranbus_broker.rules import Rules

_TAKEOVER_HEARTBEATS = 4  # an agent silent for this many heartbeats can lose its seat to another


def refusal(
    rules: Rules, roster: Roster, hello: Hello, owner: str | None, now: float
) -> Refuse | None:
    """Return the `Refuse` for an agent that cannot have the seat it asks for, or else None."""
    name, session = hello.mvno, hello.session
    seat = roster.by_name.get(name)
    if owner is not None and owner != name:
        return Refuse(name, session, f"this key does not belong to {quoted(name)}", False)
    if hello.run and hello.run.partition(".")[0] != rules.run.partition(".")[0]:
        return Refuse(name, session, "another run has taken the broker's address", False)
    if seat is None and not rules.service:
        hint = suggestion(name[:200], rules.mvnos)
        return Refuse(name, session, f"no MVNO is named {quoted(name)}; {hint}", False)
    if not 0 < len(name) <= limits.NAME_LENGTH:
        cause = f"a name must have from 1 to {limits.NAME_LENGTH} characters"
        return Refuse("", session, cause, False)
    if not session:
        return Refuse(name, session, "the session must not be empty", False)
    for feature, why in rules.needs(name).items():
        if feature not in hello.features:
            cause = f"this run needs an agent with the feature {feature!r}, as {why}; update it"
            return Refuse(name, session, cause, False)
    heard_at = seat.heard_at if seat and seat.present and seat.session != session else -math.inf
    if now - heard_at < _TAKEOVER_HEARTBEATS * rules.heartbeat_s:
        return Refuse(name, session, f"another agent is playing {name!r}", True)
    return None


def welcome(rules: Rules, seat: Seat, feed_port: int, carried: Floats) -> Welcome:
    """Return a seat's `Welcome`. `carried` is the allocation with which its last slot ended."""
    own, told = rules.of(seat.name), seat.own_zones and rules.sites
    service = rules.service if SERVICE in seat.features else None
    sites, origin, zone_m, radios, channel = told.for_wire() if told else UNTOLD
    return Welcome(
        run=rules.run,
        mvno=seat.name,
        session=seat.session,
        seat=seat.number,
        seats=rules.service.seats if rules.service else len(rules.mvnos),
        rrhs=rules.rrhs,
        slots=rules.slots,
        feed_port=feed_port,
        mode=rules.mode,
        schedule=own.schedule,
        learner=own.learner,
        step=own.step,
        step_decay=own.step_decay,
        heartbeat_s=rules.heartbeat_s,
        allocation=carried.tobytes(),
        scores=seat.scores,
        seed=rules.seed,
        sites=sites,
        origin=origin,
        zone_m=zone_m,
        radios=radios,
        channel=channel,
        every_s=service.every_s if service else 0.0,
        names=service.names if service and GRANTS in seat.features else "",
    )


def status(
    rules: Rules, roster: Roster, rounds: Rounds | None, phase: str, slot: int, number: int
) -> Status:
    """Return the `Status` that tells an observer where the run stands, at round `number`.

    A seat that has answered the previous round has a lag of 0.
    """
    return Status(
        run=rules.run,
        phase="playing" if phase == "between" else phase,
        mode=rules.mode,
        slot=slot,
        slots=rules.slots,
        round=number,
        gap=rounds.gap if rounds else 1.0,
        congestion=rounds.ledger.congestion.tobytes() if rounds else bytes(8 * rules.rrhs),
        mvnos=list(rules.mvnos),
        states=[seat.state for seat in roster.seats],
        lags=[min(max(number - 1 - seat.answered, 0), number) for seat in roster.seats],
    )
