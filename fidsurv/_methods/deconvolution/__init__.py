"""The distribution of the rates behind many counts (Cui and Hannig, 2024).

Start at `fitter`. `sampler` runs the chain of units in `kernels`, or the chain of `atoms`.
"""
