"""Reading times, and the traces that give a value for each slot."""
