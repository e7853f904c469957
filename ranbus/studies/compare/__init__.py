"""Comparing schemes of slicing on the same worlds: `ranbus compare`."""
