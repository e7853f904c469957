"""Radio models, which say how much each RRH can serve and whom it reaches."""
