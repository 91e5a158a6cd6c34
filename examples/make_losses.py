"""Write losses.csv: 1,000 made-up fires, in thousands. Most interrupt no business."""

from pathlib import Path

import numpy as np
import pandas as pd

FIRES = 1000

rng = np.random.default_rng(2023)
severity = rng.standard_normal((FIRES, 1))
scores = 0.6 * severity + 0.8 * rng.standard_normal((FIRES, 3))
amounts = [120, 60, 25] * np.exp([0.8, 1.0, 1.1] * scores)
losses = pd.DataFrame(amounts.round(1), columns=["Building", "Contents", "Profits"])
losses.loc[scores[:, 2] < 0.25, "Profits"] = 0
losses["Total"] = losses.sum(axis=1).round(1)
days = pd.to_timedelta(np.sort(rng.integers(0, 3653, FIRES)), unit="D")
losses.insert(0, "Date", pd.Timestamp("2015-01-01") + days)
losses.to_csv(Path(__file__).with_name("losses.csv"), index=False, lineterminator="\n")
