"""The incidence of each of two causes in a small cohort, beside the Aalen-Johansen estimate."""

from fidsurv import CompetingRisksFiducialFitter
from fidsurv.simulation import SCENARIOS

cohort = SCENARIOS["competing-risks"].sample(40, 0)
causes = cohort.event_observed.map({0: "censored", 1: "relapse", 2: "death"})

for cause in ("relapse", "death"):
    fit = CompetingRisksFiducialFitter(label=cause, random_state=0)
    fit.fit(cohort.durations, causes, event_of_interest=cause)
    print(cause, fit.confidence_interval_at_times([5, 10]).round(3), sep="\n")
    ax = fit.plot(show_npmle=True, xlabel="months")
ax.figure.savefig("competing_risks.png", dpi=90)
