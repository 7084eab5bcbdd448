"""Talks to a running server. `Client` blocks; `AsyncClient` has the same methods for asyncio."""

from bci_server.client.asynchronous import AsyncClient
from bci_server.client.blocking import Client
from bci_server.client.protocol import ServerError
from bci_server.events import Command, Decision, Event, Prediction

__all__ = ["AsyncClient", "Client", "Command", "Decision", "Event", "Prediction", "ServerError"]
