"""Models with covariates: what they share, and a folder for each. Start at `cox.fitter`."""
