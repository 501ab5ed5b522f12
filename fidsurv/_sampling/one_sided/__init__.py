"""Draws for data censored on one side. docs/right-censored.md names the steps."""
