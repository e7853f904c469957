"""What ``ranbus bench`` measures. The comparisons with peers, in bench/, build on it."""
