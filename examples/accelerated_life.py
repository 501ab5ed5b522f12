"""From a life test at three temperatures to a lower limit for the life at a fourth."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from fidsurv import PossibilityAFTFitter

# Made-up hours to failure of 21 units. The test stopped at 3,000.
hours = {
    120: [1890, 2710, 3000, 3000, 3000, 3000, 3000],
    150: [520, 780, 950, 1180, 1430, 1620, 2150],
    180: [140, 190, 275, 310, 395, 470, 590],
}
test = pd.DataFrame(hours).melt(var_name="celsius", value_name="hours").astype(float)
test["failed"] = test.hours < 3000

aft = PossibilityAFTFitter(random_state=0)
aft.fit(test, "hours", "failed", formula="I(11605 / (celsius + 273.15))")
aft.print_summary()
life = aft.curve_for({"celsius": 85}).quantile_interval(0.9, side="lower")
print(f"\nB10 life at 85 degrees: {life.estimate:,.0f} hours, and at least {life.lower:,.0f}")

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.5), layout="constrained")
aft.plot_probability("celsius", left, at={"celsius": 85})
aft.plot_life("celsius", 0.9, right, values=np.linspace(85, 185, 11))
figure.savefig("accelerated_life.png", dpi=90)
