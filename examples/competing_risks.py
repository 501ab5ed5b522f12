"""The incidence of each of two causes in a small cohort: with intervals, and stacked."""

import matplotlib.pyplot as plt

from fidsurv import CompetingRisksFiducialFitter
from fidsurv.simulation import SCENARIOS

cohort = SCENARIOS["competing-risks"].sample(40, 0)
causes = cohort.event_observed.map({0: "censored", 1: "relapse", 2: "death"})

fit = CompetingRisksFiducialFitter(label="cohort", random_state=0)
fit.fit(cohort.durations, causes, event_of_interest="relapse").print_summary()

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.5))
fit.plot_stacked(right)
fit.plot(left, at_risk_counts=True)
figure.savefig("competing_risks.png", dpi=90)
