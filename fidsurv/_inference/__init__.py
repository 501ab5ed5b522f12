"""Estimates, intervals, bands and p-values."""
