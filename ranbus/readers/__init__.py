"""Readers of users' files: cell sites, users' positions and traces.

Each of these folders imports only those below it:

- `positions/` reads points (`points.open_points`) and users by slot (`users.read_users`).
- `times/` reads dates and times, and traces with one value a slot (`trace.read_traces`).
- `formats/` opens a file, whatever its packing and format (`parts.open_parts`), and finds tables.

The modules beside them serve all three. `keys` declares the keys that say how a file is read, and
`source` holds a file's text and the account of how it was read. `headers` and `numbers` read
single cells. `choice` has the one rule that every reader follows when a file is ambiguous.

The readers know nothing of scenarios: `ranbus.scenario` imports them, and never the reverse.
"""
