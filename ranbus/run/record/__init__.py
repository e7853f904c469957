"""Recording a session: its rounds and slots, its summary, and the values that steered it."""
