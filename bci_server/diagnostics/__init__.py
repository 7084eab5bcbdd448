"""What is wrong with a signal, and which models suit a cap."""
