"""Binomial intervals for subjects seen once (Kim, Fay and Proschan). Nothing is simulated.

Start at `fitter`; `limits` has the four kinds of interval.
"""
