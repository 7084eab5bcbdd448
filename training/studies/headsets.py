"""Writes the README's table of headsets: python training/studies/headsets.py

A model's cell is what `bci check` says of the headset's sites, from the scores in the model's file.
To fill one, add a cap to the recipe's evaluation and stamp the model, or see speller_caps.py.
The last two columns are read from the tables of docs/switches.md.
"""

import re
from pathlib import Path

from bci_server.diagnostics.suitability import suitable_models
from bci_server.fileio import write_file
from bci_server.models import load_model
from bci_server.pipeline.data import Layout
from bci_server.pipeline.electrodes.scored_caps import scored_cap
from bci_server.pipeline.model.spec import Spec

README = Path(__file__).parents[2] / "README.md"
SWITCHES = README.with_name("docs") / "switches.md"
TABLE = re.compile(r"(?<=<!-- headsets -->\n).*?(?=<!-- /headsets -->)", re.DOTALL)

MODELS = ("ssvep", "p300", "p300-open", "motor-imagery", "motor-intent", "workload")
METRICS = {"trial_accuracy": "trials right", "letters": "letters right", "auc": "AUC"}
SITES = {
    "A laboratory cap": "",  # Whichever the model reads.
    "Unicorn": "Fz C3 Cz C4 Pz PO7 Oz PO8",
    "OpenBCI Cyton, usual sites": "Fp1 Fp2 C3 C4 P7 P8 O1 O2",
    "Emotiv EPOC": "AF3 F7 F3 FC5 T7 P7 O1 O2 P8 T8 FC6 F4 F8 AF4",
    "Neurosity Crown": "CP3 C3 F5 PO3 PO4 F6 C4 CP4",
    "Muse": "TP9 AF7 AF8 TP10",
    "Emotiv Insight": "AF3 AF4 T7 T8 Pz",
}
UNTESTED = "untested"


def table() -> str:
    specs = [load_model(name).spec for name in MODELS]
    titles = [
        *(_title(spec) for spec in specs),
        "Switches",
        "Neurofeedback, people whose doubled alpha showed",
    ]
    rows = [["Headset", *titles], ["---"] * (1 + len(titles))]
    for (headset, sites), detectors in zip(SITES.items(), _detectors(), strict=True):
        rows.append([headset, *(cell(spec, sites) for spec in specs), *detectors])
    # These sites are too far from a Muse's to fill its cell, but a user should know of them.
    letters = specs[MODELS.index("p300-open")].scores["muse.letters"]
    note = (
        "On F7 F8 T7 T8, the nearest measured sites to a Muse's, "
        f"`p300-open` spelt {letters:.0%} of one person's letters."
    )
    return "".join(f"| {' | '.join(row)} |\n" for row in rows) + f"\n{note}\n"


def cell(spec: Spec, sites: str) -> str:
    layout = _layout(spec, sites)
    [fit], cap = suitable_models(layout, {spec.name: spec}), scored_cap(spec, layout.ch_names)
    if not fit.works:
        return "no"
    if cap is None or fit.score is None:
        return UNTESTED
    words = f"{fit.score:.2f}" if fit.metric == "auc" else f"{fit.score:.0%}"
    if fit.metric == "trial_accuracy" and fit.chance:
        words += f" ({fit.chance:.0%})"
    words += ", one person" * (cap.scores.get("spellers") == 1) + ", chance" * cap.at_chance
    return "≈ " * bool(cap.lacking(layout.ch_names)) + words


def _title(spec: Spec) -> str:
    [fit] = suitable_models(_layout(spec, ""), {spec.name: spec})
    return f"`{spec.name}`, {METRICS[fit.metric]}" if fit.metric else f"`{spec.name}`"


def _layout(spec: Spec, sites: str) -> Layout:
    return Layout("headset", 250, tuple(sites.split()) or spec.preprocessing.channels)


def _detectors() -> list[tuple[str, str]]:
    """Switches and neurofeedback, in the order of SITES."""
    lines = SWITCHES.read_text(encoding="utf-8").splitlines()
    rows = [line.strip("| ").split(" | ") for line in lines if line.startswith("| ")]

    def false(title: str) -> str:
        _, _, long_blinks, clenches, _ = next(row for row in rows if row[0] == title)
        return f"{float(long_blinks) + float(clenches):.2f} false"

    def found(title: str) -> str:
        _, gesture, share, *_ = next(row for row in rows if row[0].startswith(title))
        return f"{share} {gesture}s"

    def level(title: str) -> str:
        return next(row for row in reversed(rows) if row[0] == title)[-1]

    return [
        (false("`eegmmidb`, run 4"), level("`eegmmidb`")),
        (false("the same, on Fz, as a Unicorn"), UNTESTED),
        (found("`blink_cyton`"), level("`eegmmidb`")),  # It was measured on O1 and O2.
        (false("`ssvep_emotiv`"), level("`ssvep_emotiv`")),
        ("≈ " + false("the same, on F3 and F4"), UNTESTED),
        (found("`blink_muse`, another"), UNTESTED),
        (UNTESTED, UNTESTED),
    ]


if __name__ == "__main__":
    write_file(README, TABLE.sub(table(), README.read_text("utf-8")).encode(), replace=True)
