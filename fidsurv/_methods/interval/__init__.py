"""Fiducial curves for any mixture of censoring (Cui, Hannig and Kosorok, 2024).

Start at `fitter`. `sampler` sets up the chain in `kernels`, and `model` reads limits via `guard`.
"""
