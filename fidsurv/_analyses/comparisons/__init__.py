"""Tests and comparisons of groups, and their results."""
