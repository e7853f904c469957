"""Reading positions: those of cell sites, and those of users over time."""
