"""Recordings as BIDS or FIF: `placing` puts them on an even grid, and `writing` saves that."""
