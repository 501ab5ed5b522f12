"""Cox's proportional hazards model. Start at `fitter`."""
