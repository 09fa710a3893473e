"""Fill the cache of machine code in one process. Otherwise each of the tests' processes would compile it."""

import gymnasium as gym

import dcmg_gym
from dcmg_baselines import MPCAgent, RuleAgent, StochasticMPCAgent
from dcmg_gym import secondary


def main():
    for primary in ("steady", "dynamic"):
        env = gym.make("dcmg/PaperDay-v0", primary=primary)
        env.reset(seed=0)
        env.step(env.action_space.sample())
    env.unwrapped.hindsight()
    StochasticMPCAgent(env).predict(env.reset(seed=0)[0])
    MPCAgent("paper_day").plan(soc=[0.9] * 3, modes=[1] * 6, load_kw=[80] * 4, pv_kw=[140] * 4)

    gym.make_vec("dcmg/PaperDay-v0", 8, threads=1).reset(seed=0)

    env = gym.make("dcmg/PaperDay-v0", action="discrete", observation="features").unwrapped
    env.reset(seed=0)
    env.step(env.action_masks().argmax())

    for scenario in ("paper_day", "building"):
        env = gym.make("dcmg/Custom-v0", scenario=scenario)
        RuleAgent(env).predict(env.reset(seed=0)[0])

    scenario = dcmg_gym.load_scenario("paper_day")
    problem = secondary.scpf_problem(
        scenario,
        modes=[1] * 6,
        reference_kw=[30, 30, 0, 0, 0, 40],
        load_zip_kw=secondary.typical_zip_kw(scenario, total_kw=100),
        pv_available_kw=[40],
    )
    secondary.solve_scpf(problem)
    secondary.solve_power_flow(problem, [scenario.network.nominal_v] * 6)


if __name__ == "__main__":
    main()
