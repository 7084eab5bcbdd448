"""When each sample was measured, and which ones never came."""
