"""The table of scores on a model's card, which is made from the model's own metadata."""

import re
from pathlib import Path
from typing import Any

from bci_server.fileio import write_file
from bci_server.pipeline.model.spec import Spec
from bci_training.evaluation.metrics import TITLES

BLOCK = re.compile(r"(?<=<!-- scores -->\n).*?(?=<!-- /scores -->)", re.DOTALL)
_SHOWN = (
    "window_accuracy", "trial_accuracy", "auc", "trial_auc", "ece", "decision_accuracy",
    "sure_decisions", "sure_decisions_right", "time_to_decision", "sure_at_rest",
    "sure_right_with_rest", "trials_with_command", "commands_right", "right_commands_per_minute",
    "false_commands_per_minute",
)  # fmt: skip
_COLUMNS = {"standard": "Default", "ftrl": "With FTRL", "reversed": "Files reversed"}


def score_table(spec: Spec) -> str:
    """Markdown, with a column for each condition and data set, and 95% intervals."""
    evaluation: Any = spec.provenance["evaluation"]
    people, margins = evaluation["conditions"], evaluation["margins"]

    def cell(column: str, figure: str) -> str:
        key = figure if column == "standard" else f"{column}.{figure}"
        if key not in spec.scores:
            return ""
        return f"{spec.scores[key]:.3f}" + (f" ± {margins[key]:.3f}" if key in margins else "")

    def repeats_default(column: str) -> bool:
        return column != "standard" and all(cell(column, f) == cell("standard", f) for f in _SHOWN)

    columns = [name for name in people if not (name.endswith(".among") or repeats_default(name))]
    columns.sort(key=lambda name: name != "standard")
    rows = [["", *(_COLUMNS.get(name, f"`{name}`") for name in columns)]]
    rows += [["---"] * len(rows[0]), ["People", *(str(people[name]) for name in columns)]]
    for figure in _SHOWN:
        if any(cells := [cell(column, figure) for column in columns]):
            rows.append([TITLES[figure], *cells])
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def update_card(card: Path, spec: Spec) -> bool:
    """Rewrite what stands between the card's two `scores` comments, if it has them."""
    text = card.read_text(encoding="utf-8") if card.is_file() else ""
    text, found = BLOCK.subn(lambda _: score_table(spec), text, count=1)
    if found:
        write_file(card, text.encode(), replace=True)
    return bool(found)
