"""The study report: our answers beside the classical ones. Start at `build`."""
