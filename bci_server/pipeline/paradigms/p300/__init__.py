"""The P300 speller: from flashes to symbols, learning the user's response as it goes."""
