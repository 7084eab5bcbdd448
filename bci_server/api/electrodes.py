"""The route that measures a session's electrodes."""

import asyncio

from fastapi import APIRouter, Request

from bci_server.api.dependencies import UNHURRIED, TheSession, require_token_for_signal
from bci_server.diagnostics.checkup import REMEDIES
from bci_server.errors import ConflictError
from bci_server.sessions.outputs.electrode_check import Levels, Sampler

router = APIRouter(prefix="/sessions", tags=["sessions"])


class ElectrodeCheck(Levels):
    remedies: dict[str, str]
    """What to do about each fault that an electrode can have."""


@router.get("/{id}/electrodes", dependencies=UNHURRIED)
async def electrodes(session: TheSession, connection: Request) -> ElectrodeCheck:
    """Each channel's amplitude, mains hum and spectrum, over the next two seconds of signal."""
    require_token_for_signal(session, connection.scope)
    if layout := session.layout:
        sampler, outputs = Sampler(layout), session.outputs
        outputs.monitors += (sampler,)
        try:
            while session.state == "running" and not sampler.full:
                await asyncio.sleep(0.1)
        finally:
            outputs.monitors = tuple(each for each in outputs.monitors if each is not sampler)
        if sampler.full and session.layout == layout:
            levels = await asyncio.to_thread(sampler.levels)
            return ElectrodeCheck(**dict(levels), remedies=REMEDIES)
    raise ConflictError(f"No signal is coming to measure. {session.message}")
