"""The infrastructure owner."""
