"""What a user may choose for the keyboard."""

from typing import Annotated, Literal

from pydantic import Field

from bci_server.pipeline.model.spec import Frozen

N_PHRASES = 4


class KeyboardSettings(Frozen):
    """Its phrases, its language, and the gestures that press its switch."""

    phrases: tuple[Annotated[str, Field(min_length=1, max_length=256)], ...] = Field(
        (), max_length=N_PHRASES
    )
    """They go before the profile's. The user's most spoken messages fill the other phrase keys."""
    corpus: str | None = Field(None, max_length=500_000, pattern=r"\w")
    """Text in the user's language, to predict from in place of English."""
    switches: tuple[Literal["blink", "long_blink", "clench"], ...] = ("long_blink", "clench")
    """The gestures that count as a press, if the session detects `switches`."""
