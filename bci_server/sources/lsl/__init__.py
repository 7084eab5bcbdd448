"""Lab Streaming Layer: finding streams and reading them."""
