"""Models for one person, from their own recordings. Nothing here needs the train extra."""

from bci_training.personal.cued_task import Personal, train_personal

__all__ = ["Personal", "train_personal"]
