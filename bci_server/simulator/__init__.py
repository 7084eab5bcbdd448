"""A simulated person, for demos and tests. No model is trained or scored on it."""

from bci_server.simulator.person import Person
from bci_server.simulator.tasks import task_for

__all__ = ["Person", "task_for"]
