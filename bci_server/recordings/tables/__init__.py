"""CSV and text files."""
