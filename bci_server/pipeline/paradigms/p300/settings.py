"""What a user may choose for the speller."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from bci_server.pipeline.model.spec import Frozen

SPACE, BACKSPACE = "_", "<"
TEXT_GRID = ("ABCDEF", "GHIJKL", "MNOPQR", "STUVWX", "YZ.,?!", f"-:@&{SPACE}{BACKSPACE}")

Rows = Annotated[
    tuple[Annotated[str, Field(min_length=1, max_length=256)], ...],
    Field(min_length=1, max_length=32),
]


class SpellerSettings(Frozen):
    """A P300 speller's grid, stopping rule and learning."""

    grid: Rows = ("ABCDEF", "GHIJKL", "MNOPQR", "STUVWX", "YZ0123", "456789")
    """One string for each row, one character for each symbol; or `text`, for a grid with
    punctuation, space (`_`) and backspace (`<`)."""
    threshold: float = Field(0.99, gt=0, le=1)
    """Select as soon as a symbol is this probable; 1 never stops early."""
    rounds: int = Field(15, ge=1, le=100)
    """Select the best symbol after this many rounds, however unsure."""
    learn: bool = True
    """Find the user's own response while they spell, without labels."""
    prior: Literal["english"] | None = None
    """Favour the letters that are likely after those typed so far."""

    @field_validator("grid", mode="before", json_schema_input_type=Rows | Literal["text"])
    @classmethod
    def _named(cls, grid: object) -> object:
        return TEXT_GRID if grid == "text" else grid

    @field_validator("grid")
    @classmethod
    def _distinct(cls, grid: tuple[str, ...]) -> tuple[str, ...]:
        symbols = "".join(grid)
        if len(symbols) < 2 or len(set(symbols)) < len(symbols):
            raise ValueError("give two symbols or more, each only once")
        return grid
