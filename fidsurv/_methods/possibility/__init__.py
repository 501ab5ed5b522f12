"""Parametric curves with possibility contours (Cahoon and Martin, 2019).

Start at `fitter`. `contour` sets the `likelihood` against the replicates of `sampler`.
"""
