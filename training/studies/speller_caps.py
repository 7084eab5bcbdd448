"""Stamps letters right on each headset's sites: python training/studies/speller_caps.py DATA

DATA holds a folder for each set. `bci check` and the README's table of headsets quote the result.
Run it again after anything else has written a speller's model file.
"""

import sys
from pathlib import Path
from statistics import mean
from typing import Any

import onnx
from spelling import spell

from bci_server.fileio import write_file
from bci_server.models import SHIPPED, load_model
from bci_server.pipeline.electrodes.scored_caps import FULL
from bci_server.pipeline.settings import Settings
from bci_server.recordings import open_recording
from bci_server.sources.base import SourceOptions
from bci_training.export.graphs import describe

# A set that trained neither model, and those of its sites that are nearest to the headset's.
BOTH = {
    "unicorn": ("p300_uam", "Fz C3 Cz C4 Pz PO7 Oz PO8"),
    "cyton": ("p300_uam", "C3 C4 PO7 Oz PO8"),
    "epoc": ("p300_uam", "PO7 Oz PO8"),
    "crown": ("p300_uam", "C3 C4 P3 P4 PO7 PO8"),
}
CAPS = {
    "p300": {FULL: ("p300_uam", "Fz Cz P3 Pz P4 PO7 Oz PO8"), **BOTH},
    "p300-open": {
        **BOTH,
        "muse": ("p300_grenoble", "F7 F8 T7 T8"),
        "insight": ("p300_grenoble", "F3 F4 T7 T8 Pz"),
    },
}


def letters_right(name: str, folder: Path, sites: str) -> list[float]:
    """Each person's share, as first selected, with every label hidden."""
    model, options, shares = load_model(name), SourceOptions(channels=tuple(sites.split())), []
    for person in sorted(path for path in folder.iterdir() if path.is_dir()):
        recordings = [open_recording(path, options) for path in sorted(person.glob("*.edf"))]
        letters = spell(model, recordings, Settings())
        shares.append(mean(letter.selection["symbol"] == letter.truth for letter in letters))
    print(name, folder.name, sites, shares, flush=True)
    return shares


def stamp(name: str, shares: dict[str, list[float]]) -> None:
    path, spec = SHIPPED / f"{name}.onnx", load_model(name).spec
    known: Any = spec.provenance
    scores, caps = dict(spec.scores), dict(known.get("caps", {}))
    for cap, found in shares.items():
        prefix = "" if cap == FULL else f"{cap}."
        scores |= {f"{prefix}letters": round(mean(found), 4), f"{prefix}spellers": len(found)}
        if cap != FULL:
            caps[cap] = CAPS[name][cap][1].split()
    spec = spec.model_copy(update={"scores": scores, "provenance": known | {"caps": caps}})
    write_file(path, describe(onnx.load(path), spec), replace=True)


def main(data: Path) -> None:
    for name, caps in CAPS.items():
        shares = {cap: letters_right(name, data / of, sites) for cap, (of, sites) in caps.items()}
        stamp(name, shares)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
