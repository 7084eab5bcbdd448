"""How windows add up to a decision or a command."""
