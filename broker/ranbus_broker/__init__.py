"""The broker, which plays the infrastructure owner: its round logic, and the server around it."""

from ranbus.model.pricing import Market, Pricing
from ranbus.model.sharing import Sharing, Usage

__all__ = ["Market", "Pricing", "Sharing", "Usage"]
