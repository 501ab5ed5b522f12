"""Many fits at once: by group, and on simulated data."""
