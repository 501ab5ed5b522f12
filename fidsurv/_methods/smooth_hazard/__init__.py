"""A survival curve and its hazard by penalised likelihood, for any censoring and late entry.

Start at `fitter`. `data` reduces the rows, `pieces` cuts up the time axis, `posterior` maximises
the `likelihood` and draws from it, and `model` reads limits from the draws.
"""
