"""An MVNO: its learners, its round logic, and the process around them."""

from ranbus_agents.learner import Learner, View

__all__ = ["Learner", "View"]
