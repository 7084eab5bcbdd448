"""Cue the user, and teach the decoder each trial: python feedback.py STREAM [MODEL] [SERVER]"""

import asyncio
import sys

from bci_server.client import AsyncClient

CUES = ["left", "right", "right", "left"]
TRIAL = 4.0  # Seconds.


async def main(stream, model="motor-imagery", server="http://127.0.0.1:8000"):
    async with AsyncClient(server) as client:
        session = await client.start(model, stream, adapt="ftrl")
        predictions, start = client.predictions(session), 0.0
        try:
            for cue in CUES:
                print(f"Imagine moving your {cue} hand.", flush=True)
                async for prediction in predictions:
                    if prediction["end"] >= start + TRIAL:
                        scores = await client.feedback(session, cue, span=(start, start + TRIAL))
                        print(f"{scores['labels']} labels so far.")
                        break
                start += TRIAL
        finally:
            await predictions.aclose()
            await client.stop(session)


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
