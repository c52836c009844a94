"""From a frame of closes to a chart and a scorecard. It writes `signals.png`.

python examples/closes_to_scorecard.py
"""

import numpy as np
import pandas as pd

import spikewatch

# Put your own closes here. These are made up: 12 assets for a week, with one bad hour.
rng = np.random.default_rng(0)
times = pd.date_range("2024-01-01", "2024-01-08", freq="5min", inclusive="left", tz="UTC")
market = pd.Series(rng.normal(0, 0.001, len(times)), times)
market["2024-01-06 14:00":"2024-01-06 14:55"] -= 0.007
returns = pd.DataFrame({name: market + rng.normal(0, 0.001, len(times)) for name in "ABCDEFGHIJKL"})
closes = 100 * np.exp(returns.cumsum())

run = spikewatch.replay(closes, round="30m")
selloffs = run.events.query("type == 'selloff'")
print(selloffs[["time", "level", "fall"]], end="\n\n")

charts = run.estimates[["stress", "absorption_ratio"]].plot(subplots=True, x_compat=True)
for chart in charts:
    for time in selloffs.query("level != 'over'")["time"]:
        chart.axvline(time, color="red", alpha=0.3)
charts[0].figure.savefig("signals.png")

print(spikewatch.backtest(closes, round="30m", fall=["3%", "4%"]))
