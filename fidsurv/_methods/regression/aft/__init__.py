"""Accelerated failure times in the possibility fitter's families. Start at `fitter`."""
