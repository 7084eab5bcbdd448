"""Finding recordings, cutting them into windows, and the cache of those."""
