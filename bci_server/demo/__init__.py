"""The demo, and its simulated person. No model is trained or scored on it."""

from bci_server.demo.person import Person
from bci_server.demo.tasks import task_for

__all__ = ["Person", "task_for"]
