"""The cumulative incidence of one cause among several. It extends `right_censored`.

Start at `fitter`; `kernels` has the law of a draw.
"""
