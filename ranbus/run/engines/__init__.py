"""Three ways to play a slot: on a virtual clock, on the bus, or by solving its game."""
