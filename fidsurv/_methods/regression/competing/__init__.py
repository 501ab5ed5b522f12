"""Regression with competing risks: Cox's model for each cause, and Fine and Gray's model.

Start with model.py. Both are Cox's partial likelihood for the cause of interest.
"""
