"""A small global model with a travelling low, and a run that observes it from a few stations."""

import numpy as np
import pandas as pd

from tests.support.runs import run

START = pd.Timestamp("1903-02-25")
DEEPEST_CYCLE = 3
MARKUP = '</script><img src="x" onerror="document.title=1"><b>&amp;'
NAMELIST = """
&cycle cycles = 5, start = '1903-02-25T00:00', window = '12h', seed = 1, series = .true. /
&model name = 'tests.support.storm:Storm' /
&ensemble members = 8 /
&observations name = 'barometers', files = 'barometers.csv' /
&observations name = 'sondes', files = 'sondes.csv' /
&localization horizontal_sigma = 1500, vertical_sigma = 0.5, surface_position = 1e5 /
"""


def pressure_pa(lon, lat, cycle):
    east = (lon - 8 * (cycle - DEEPEST_CYCLE) + 180) % 360 - 180
    depth_pa = 4000 - 700 * abs(cycle - DEEPEST_CYCLE)
    return 101_000 - depth_pa * np.exp(-((east / 18) ** 2) - ((lat - 55) / 10) ** 2)


class Storm:
    def __init__(self):
        lon, lat = np.arange(0, 360, 5.0), np.arange(85, -86, -5.0)
        self.coordinates = {"lon": lon, "lat": lat, "pressure": np.array([85e3, 50e3, 25e3])}
        self.units = {"slp": "Pa", "t": "K"}

    def _low_pa(self, time_s):
        lon, lat = np.meshgrid(self.coordinates["lon"], self.coordinates["lat"])
        return pressure_pa(lon, lat, (time_s - START.timestamp()) / 43200)

    def initial_state(self, rng):
        slp = self._low_pa(START.timestamp())
        t = np.array([270.0, 250, 220])[:, None, None] + rng.normal(size=(3, *slp.shape))
        return {"t": t, "slp": slp + rng.normal(0, 300)}

    def forecast(self, state, start_s, duration_s):
        change_pa = self._low_pa(start_s + duration_s) - self._low_pa(start_s)
        return state | {"slp": state["slp"] + change_pa}


def run_storm(*keys, **options):
    """The first barometer has markup for a name, and the last is 200 hPa too low in cycle 2."""
    lon, lat, cycle = (a.ravel() for a in np.meshgrid([-10, 0, 10], [45, 55, 60], range(1, 6)))
    time = START + pd.to_timedelta(12 * cycle, "h")
    places = pd.DataFrame({"lon": lon, "lat": lat, "time": time})
    faulty = (lon == 10) & (lat == 60) & (cycle == 2)
    places.assign(
        variable="slp",
        value=pressure_pa(lon, lat, cycle) - 20_000 * faulty,
        error_std=100,
        station=np.where((lon == -10) & (lat == 45), MARKUP, "Zürich"),
    ).to_csv("barometers.csv", index=False)
    levels = [
        places[lat == 55].assign(pressure=p, value=t) for p, t in {85e3: 271, 5e4: 250}.items()
    ]
    pd.concat(levels).assign(variable="t", error_std=1).to_csv("sondes.csv", index=False)
    return run(NAMELIST, "cycle.report=T", *keys, **options)
