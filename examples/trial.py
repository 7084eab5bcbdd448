"""One cued trial, in Python 3.8 with no packages: python trial.py SESSION_ID CUE [SERVER]"""

import json
import sys
from urllib.request import Request, urlopen

session, cue, server = (*sys.argv[1:], "http://127.0.0.1:8000")[:3]
print(f"Now: {cue}", flush=True)  # Draw the cue here.
body, headers = json.dumps({"truth": cue}).encode(), {"Content-Type": "application/json"}
with urlopen(Request(f"{server}/api/v1/sessions/{session}/decide", body, headers)) as answer:
    decision = json.load(answer)
print(f"Decoded: {decision['label'] or 'not sure'} (best guess: {decision['best']})")
