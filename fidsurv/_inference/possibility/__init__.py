"""Possibility contours for parametric models (Cahoon and Martin, 2019)."""
