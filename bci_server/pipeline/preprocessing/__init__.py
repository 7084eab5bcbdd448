"""From samples to windows: resampling, filters, quality and alignment."""
