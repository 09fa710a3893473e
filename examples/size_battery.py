"""Size the battery of the shipped building over a year: python examples/size_battery.py [DAYS]

Each size is one long episode under the rule, so the charge carries over from day to day. A better controller
gets more from each size: `dcmg run --scenario FILE --split all --days 365 --agent AGENT` tries one.
"""

import sys

import gymnasium as gym

import dcmg_gym
from dcmg_baselines import RuleAgent

SIZES_KWH = (10, 50, 100, 200)
PRICE_PER_KWH_YEAR = 25  # An assumption: 375 a kWh installed, over 15 years.


def yearly_cost(capacity_kwh: float, days: int) -> float:
    """The bill, the battery's wear and any penalties. The battery fills or empties in three hours."""
    battery = {"name": "battery", "capacity_kwh": capacity_kwh}
    battery |= dict.fromkeys(("charge_kw", "discharge_kw"), capacity_kwh / 3)
    scenario = dcmg_gym.load_scenario({"extends": "building", "units": [battery]})
    env = gym.make("dcmg/Custom-v0", scenario=scenario, split="all", days=days, **RuleAgent.env_options)
    agent = RuleAgent(env)
    observation, _ = env.reset(seed=0, options={"day": 0})
    cost, ended = 0.0, False
    while not ended:
        observation, _, ended, _, info = env.step(agent.predict(observation)[0])
        cost += info["ems_cost"] + info["penalty"]
    return cost * 365 / days


if __name__ == "__main__":
    days = int(sys.argv[1]) if len(sys.argv) > 1 else 365
    totals = {}
    print("    kWh  running  battery    total, in money a year")
    for size_kwh in SIZES_KWH:
        running, owning = yearly_cost(size_kwh, days), PRICE_PER_KWH_YEAR * size_kwh
        totals[size_kwh] = running + owning
        print(f"{size_kwh:7} {running:8.0f} {owning:8.0f} {totals[size_kwh]:8.0f}", flush=True)
    print(f"The cheapest is {min(totals, key=totals.__getitem__)} kWh.")
