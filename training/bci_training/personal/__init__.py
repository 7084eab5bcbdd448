"""Models for one person, from their own recordings. Nothing here needs the train extra."""
