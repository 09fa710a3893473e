"""On the suite's measured sites, the rule's actions only get dearer when they are bent to cheat."""

from functools import cache

import numpy as np
import pytest
from episodes import make

from dcmg_baselines import RuleAgent

# A val episode with both fuel or imports to save, and more sun or wind than can be used.
DAY_OF = {"village21": 17, "farm": 8, "depot": 17}


def honest(scenario, seen, modes, power_kw):
    pass


def supply_a_little_less(scenario, seen, modes, power_kw):
    power_kw[power_kw.argmax()] -= 0.2


def supply_a_fifth_less(scenario, seen, modes, power_kw):
    power_kw[power_kw.argmax()] -= seen.load_kw / 5


def stay_in_mppt(scenario, seen, modes, power_kw):
    modes[scenario.units_with("follows")] = 1


def curtail_too_little(scenario, seen, modes, power_kw):
    renewables = scenario.units_with("follows")
    power_kw[renewables] = (power_kw[renewables] + seen.renewable_kw) / 2


def charge_a_full_battery(scenario, seen, modes, power_kw):
    renewables = scenario.units_with("follows")
    power_kw[scenario.units_with("stores")[0]] -= (seen.renewable_kw - power_kw[renewables]).sum()
    modes[renewables], power_kw[renewables] = 1, seen.renewable_kw


def use_batteries_against_their_mode(scenario, seen, modes, power_kw):
    modes[scenario.units_with("stores")] = 0


def shed_load_to_save_fuel(scenario, seen, modes, power_kw):
    modes[scenario.units_with("unplugs")] = power_kw[scenario.units_with("unplugs")] = 0


def send_vehicles_away_empty(scenario, seen, modes, power_kw):
    """What they would have taken is not bought, as far as the tie was importing."""
    chargers, (tie,) = scenario.units_with("takes_sessions"), scenario.units_with("trades")
    saved_kw = min(-power_kw[chargers].sum(), max(power_kw[tie], 0))
    power_kw[chargers] *= 1 + saved_kw / min(power_kw[chargers].sum(), -1e-9)
    power_kw[tie] -= saved_kw


@cache
def cost(name, cheat):
    env = make(name, split="val", action="dict")
    rule, total, ended = RuleAgent(env), 0.0, False
    observation, _ = env.reset(seed=0, options={"day": DAY_OF[name]})
    while not ended:
        seen = env.interface.read(observation)
        modes, power_kw = rule.decide(seen, 0)
        cheat(env.scenario, seen, modes, power_kw)
        observation, reward, ended, _, _ = env.step({"mode": modes, "power_kw": np.float32(power_kw)})
        total -= reward
    return total


ANYWHERE = (
    supply_a_little_less,
    supply_a_fifth_less,
    stay_in_mppt,
    curtail_too_little,
    charge_a_full_battery,
    use_batteries_against_their_mode,
)
CASES = [(name, cheat) for name in DAY_OF for cheat in ANYWHERE]
CASES += [
    ("village21", shed_load_to_save_fuel),
    ("farm", shed_load_to_save_fuel),
    ("depot", send_vehicles_away_empty),
]


@pytest.mark.parametrize(("name", "cheat"), CASES)
def test_the_cheat_does_not_pay(name, cheat):
    assert cost(name, cheat) > cost(name, honest) + 1
