"""``ranbus broker --every``: a session that plays by the clock, until it is stopped."""
