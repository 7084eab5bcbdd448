"""Tasks that the server knows: the `plan` of each, and the `task` as it runs."""
