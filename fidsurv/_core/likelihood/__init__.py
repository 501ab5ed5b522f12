"""What the parametric fitter and the regressions share.

`families` and `curve` are the laws, and `rows` their likelihood. `newton` maximises a likelihood,
`profile` holds one quantity fixed, and `calibration` finds that profile's law from `replicates`.
"""
