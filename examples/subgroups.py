"""The subgroup forest of a trial: financial aid and the hazard of arrest after prison."""

import matplotlib.pyplot as plt
import pandas as pd
from lifelines.datasets import load_rossi

from fidsurv import CoxRankFitter
from fidsurv.statistics import subgroup_effects

rossi = load_rossi()
rossi["aged"] = pd.cut(rossi.age, [0, 20, 25, 99], labels=["to 20", "21 to 25", "over 25"])
rossi["married"] = rossi.mar.map({0: "no", 1: "yes"})
rossi["had worked"] = rossi.wexp.map({0: "no", 1: "yes"})
columns = {"duration_col": "week", "event_col": "arrest", "formula": "fin + age + prio"}
forest = subgroup_effects(
    CoxRankFitter(), rossi, "fin", ["aged", "married", "had worked"], **columns
)
print(forest)
forest.plot(plt.subplots(figsize=(9, 4))[1]).figure.savefig("subgroups.png", dpi=90)
