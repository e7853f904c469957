"""The infrastructure owner: its round logic, and the process around it."""

from ranbus.model.pricing import Market, Pricing

__all__ = ["Market", "Pricing"]
