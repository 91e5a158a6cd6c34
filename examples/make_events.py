"""Write events.csv: made-up catastrophes from 1975 to 2024, in millions. Some years have none."""

from pathlib import Path

import numpy as np
import pandas as pd

YEARS = range(1975, 2025)
# Events in an average year, and the median and log-spread of their cost.
PERILS = {"Storm": (1.0, 30, 1.0), "Flood": (0.6, 25, 1.1), "Hail": (0.8, 10, 0.8)}

rng = np.random.default_rng(2024)
events = []
for year in YEARS:
    activity = rng.gamma(3, 1 / 3)  # a bad year is bad for every peril
    for peril, (rate, median, spread) in PERILS.items():
        for _ in range(rng.poisson(rate * activity)):
            day = pd.Timestamp(year, 1, 1) + pd.Timedelta(days=rng.integers(365))
            cost = round(median * rng.lognormal(0, spread), 1)
            events.append(
                {"Date": day, "Peril": peril, "Cost": cost, "Claims": rng.poisson(90 * cost)}
            )
table = pd.DataFrame(events).sort_values("Date", kind="stable")
table.to_csv(Path(__file__).with_name("events.csv"), index=False, lineterminator="\n")
