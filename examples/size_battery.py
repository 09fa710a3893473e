"""Size the battery of the shipped building over a year: python examples/size_battery.py [DAYS]

Each size is one long episode, so the charge carries over from day to day. The controller is a fixed balanced
action, which is quick: the battery charges where a kWh costs less than its `stored_per_kwh` and discharges
where it saves more, and vehicles wait for cheap energy while they can. To try another agent on one size:
`dcmg run --scenario FILE --split all --days 365 --agent rule`.
"""

import sys

import gymnasium as gym
import numpy as np

import dcmg_gym

SIZES_KWH = (25, 50, 100, 200)
PRICE_PER_KWH_YEAR = 25  # An assumption: 375 a kWh installed, over 15 years.
CHOICES = {"van_value": -0.5, "visitors_value": -0.5}  # They bid half of the dearest price.


def yearly_cost(capacity_kwh: float, days: int) -> np.ndarray:
    """The bill with the battery's wear, and the penalties. The battery fills or empties in three hours."""
    battery = {"name": "battery", "capacity_kwh": capacity_kwh}
    battery |= dict.fromkeys(("charge_kw", "discharge_kw"), capacity_kwh / 3)
    scenario = dcmg_gym.load_scenario({"extends": "building", "units": [battery]})
    env = gym.make("dcmg/Custom-v0", scenario=scenario, split="all", days=days, action="balanced")
    names = env.get_wrapper_attr("interface").choices.names
    action = np.array([CHOICES.get(name, 0.0) for name in names], np.float32)
    env.reset(seed=0, options={"day": 0})
    cost, ended = np.zeros(2), False
    while not ended:
        _, _, ended, _, info = env.step(action)
        cost += info["ems_cost"], info["penalty"]
    return cost * 365 / days


if __name__ == "__main__":
    days = int(sys.argv[1]) if len(sys.argv) > 1 else 365
    totals = {}
    print("      kWh      bill penalties   battery     total, in money a year")
    for size_kwh in SIZES_KWH:
        costs = [*yearly_cost(size_kwh, days), PRICE_PER_KWH_YEAR * size_kwh]
        totals[size_kwh] = sum(costs)
        print(*(f"{value:9.0f}" for value in (size_kwh, *costs, sum(costs))), flush=True)
    print(f"The cheapest is {min(totals, key=totals.__getitem__)} kWh.")
