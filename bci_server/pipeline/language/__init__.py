"""What the user will type next, for the keyboard and the speller."""
