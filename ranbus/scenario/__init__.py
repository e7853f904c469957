"""Scenarios: their schema, the files that they name, and the world that they describe."""
