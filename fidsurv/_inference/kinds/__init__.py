"""One small object for each kind of interval."""
