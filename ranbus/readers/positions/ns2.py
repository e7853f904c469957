"""Points from a file of ns-2's movements, as BonnMotion, setdest and SUMO's exporter write them."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from ranbus import limits
from ranbus.readers.numbers import number
from ranbus.readers.positions.feature import Feature, Features
from ranbus.readers.source import Source

_COMMAND = re.compile(
    r'(?:\$ns_?\s+at\s+(?P<time>\S+)\s+["{]\s*)?\\?\$node_?\((?P<node>[^)]+)\)\s+'
    r'(?P<verb>setdest|set\s+[XYZ]_)\s+(?P<values>[^"};#]*)["}]?\s*(?:;\s*)?(?:#.*)?'
)
_BEFORE_THE_START = -1.0


class _Command(NamedTuple):
    """One line of the file. `verb` is "X_", "Y_" or "setdest", whose values are x, y and speed."""

    time_s: float
    line: int
    verb: str
    values: list[float]


def read_ns2(source: Source, slots: int, slot_s: float) -> Features:
    """Return each node's position in metres at the start of each slot, until all have stopped."""
    return Features("ns-2", "line", _points(source, slots, slot_s), "m", times=[])


def _points(source: Source, slots: int, slot_s: float) -> Iterator[Feature]:
    """Yield a point for each node in each slot."""
    nodes = [_Node(name, commands) for name, commands in _commands(source).items()]
    for slot in range(slots):
        for node in nodes:
            place = node.place_at(slot * slot_s)
            if math.isnan(place.real + place.imag):
                raise source.error(f"node {node.name} has no `set X_` and `set Y_` to start from")
            yield Feature(
                node.line, place.imag, place.real, node.name, slot=str(slot), user=node.name
            )
        if all(node.has_stopped() for node in nodes):
            return


def _commands(source: Source) -> dict[str, list[_Command]]:
    """Return each node's commands. Comments and the routing hints for `$god_` are left out."""
    found: dict[str, list[_Command]] = defaultdict(list)
    others = 0
    for line, text in enumerate(map(str.strip, source.lines()), 1):
        if line > limits.TRACE_ROWS:
            raise source.error(f"more than the limit of {limits.TRACE_ROWS:,} rows")
        if text[:1] == "#" or not ("node_" in text or "$ns_" in text) or "$god_" in text:
            others += bool(text)
            continue
        if not (command := _COMMAND.fullmatch(text)):
            raise source.error("this is not ns-2's `set X_`, `set Y_` or `setdest`", line)
        verb, time_s = command["verb"].split()[-1], number(command["time"] or "0", ".")
        values = [math.nan if "," in one else number(one, ".") for one in command["values"].split()]
        if len(values) != (3 if verb == "setdest" else 1) or not math.isfinite(sum(values, time_s)):
            needs = "x, y and a speed" if verb == "setdest" else "one number"
            raise source.error(f"`{verb}` needs {needs}, with decimal points", line)
        if min([time_s, *values[2:]]) < 0:
            raise source.error("a time or a speed is negative", line)
        if verb != "Z_":
            starts = verb != "setdest" and not time_s
            found[command["node"]].append(
                _Command(_BEFORE_THE_START if starts else time_s, line, verb, values)
            )
    source.left_out("that move no node", others)
    return found


class _Node:
    """A node that moves in a straight line to its latest destination. Places are x + iy."""

    def __init__(self, name: str, commands: list[_Command]) -> None:
        self.name, self.line = name, commands[0].line
        self._pending = sorted(commands, reverse=True)
        self._place = self._goal = complex(math.nan, math.nan)
        self._speed, self._time_s = 0.0, _BEFORE_THE_START

    def place_at(self, time_s: float) -> complex:
        """Return the node's place at a time, which must not be earlier than the last one asked."""
        while self._pending and self._pending[-1].time_s <= time_s:
            when, _, verb, values = self._pending.pop()
            self._move_until(when)
            if verb == "setdest":
                self._goal, self._speed = complex(*values[:2]), values[2]
            else:
                x, y = self._place.real, self._place.imag
                self._place = complex(values[0], y) if verb == "X_" else complex(x, values[0])
                self._speed = 0.0
        self._move_until(time_s)
        return self._place

    def has_stopped(self) -> bool:
        """Return whether the node will never move again."""
        return not self._pending and not self._speed

    def _move_until(self, time_s: float) -> None:
        """Move the node towards its destination, and stop it if it arrives."""
        way, travel = self._goal - self._place, self._speed * (time_s - self._time_s)
        if self._speed and travel >= abs(way):
            self._place, self._speed = self._goal, 0.0
        elif travel:
            self._place += way * travel / abs(way)
        self._time_s = time_s
