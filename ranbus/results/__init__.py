"""The run folder: writing it, reading it, and showing it. See docs/results.md."""
