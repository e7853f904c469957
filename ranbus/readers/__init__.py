"""Readers of users' files. `choice` has the one rule that they all follow.

`parts` opens a file, whatever its packing and format. `points` then gives positions, `trace` values
by slot, and `users` positions by slot.
"""
