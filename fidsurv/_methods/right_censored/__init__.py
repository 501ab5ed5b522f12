"""Fiducial curves for data censored on one side (Cui and Hannig, 2019).

Start at `fitter`. `sampler` has `kernels` draw along `steps`, into the columns of `layout`.
"""
