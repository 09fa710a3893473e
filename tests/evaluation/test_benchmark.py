"""The benchmark's protocol, the ways to name an agent, and what happens when one fails."""

import contextlib
import sys
import time
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
import toy_agents
from toy_agents import Drifting, Steady, Unlucky

import dcmg_gym
from dcmg_gym import InputError
from dcmg_gym.cli import main
from dcmg_gym.compiler import bind, entry_point
from dcmg_gym.evaluation.episode import replays_alike
from dcmg_gym.evaluation.protocol import make_protocol
from dcmg_gym.evaluation.specs import split_label
from dcmg_gym.report.tables import other_notes

benchmark = partial(dcmg_gym.benchmark, scenario="four_bus", days=2, reference=None)


def idle(observation):
    return np.zeros(6)


def test_an_episode_is_that_of_a_plain_gymnasium_loop():
    row = benchmark(idle, seed=3).episodes.iloc[1]
    env = gym.make("dcmg/Custom-v0", scenario="four_bus", split="test")
    env.reset(seed=int(row["seed"]), options={"day": int(row["day"])})
    _, rewards, ends, _, infos = zip(*(env.step(np.zeros(6)) for _ in range(96)), strict=True)
    assert ends[-1]
    assert row["return"] == pytest.approx(sum(rewards))
    assert row["total_cost"] == pytest.approx(-sum(rewards))
    assert row["loss_kwh"] == pytest.approx(sum(info["loss_kwh"] for info in infos))
    assert row["min_voltage_v"] == min(info["min_voltage_v"] for info in infos)
    assert row["date"] == env.unwrapped.date


def test_all_agents_meet_the_same_loads_and_forecasts_and_another_seed_changes_them():
    def spying(seen, level):
        def factory(env):
            def policy(observation):
                observed = env.unwrapped.interface.read(observation)
                seen.append([observed.load_kw, *observed.load_forecast_kw, *observed.pv_forecast_kw[:, 0]])
                return np.full(6, level)

            return policy

        return factory

    first, second, reseeded = [], [], []
    benchmark([spying(first, -1.0), spying(second, 1.0)])
    benchmark(spying(reseeded, 1.0), seed=1)
    assert len(first) == 192
    assert first == second != reseeded


@pytest.mark.parametrize("privileged", [False, True])
def test_only_a_privileged_agent_holds_the_scored_environment(privileged):
    dates = set()

    def factory(env):
        def policy(observation):
            dates.add(env.unwrapped.date)
            return np.zeros(6)

        return policy

    factory.privileged = privileged
    results = benchmark(factory)
    assert dates & set(results.protocol.dates) == (set(results.episodes["date"]) if privileged else set())
    assert results.scores["factory"].privileged is privileged


def test_asking_for_true_forecasts_is_a_privilege_and_changing_the_task_is_refused():
    foreseeing = type("Foreseeing", (Steady,), {"env_options": {"forecast": "perfect"}})
    assert benchmark(foreseeing, days=1).scores["Foreseeing"].privileged
    with pytest.raises(InputError, match="env_options has 'primary'"):
        benchmark(type("Bending", (Steady,), {"env_options": {"primary": "steady"}}))


def test_fewer_days_spread_over_the_year_and_keep_their_seeds():
    protocol = make_protocol()
    assert protocol.spread_days(None) == list(range(len(protocol.dates)))
    for count in (4, 6):
        assert {int(protocol.dates[day][5:7]) % 12 // 3 for day in protocol.spread_days(count)} == {
            0,
            1,
            2,
            3,
        }
    assert len({day % 7 for day in protocol.spread_days(7)}) == 7
    for count in range(1, len(protocol.dates) + 1):
        assert len(set(protocol.spread_days(count))) == count
    two, four = (benchmark(Drifting, days=days).costs("Drifting")[0] for days in (2, 4))
    assert two.tolist() == four[[0, 2]].tolist()


def test_every_way_to_give_an_agent_scores_alike(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "here_agent.py").write_text("def policy(observation):\n    return [0.0] * 6\n")
    (far := tmp_path / "lr=0.1 run").mkdir()
    (far / "far_neighbour.py").write_text("SIZE = 6\n")
    (far / "agent.py").write_text(
        "from far_neighbour import SIZE\n"
        "class Agent:\n"
        "    def __init__(self, level=0.0):\n"
        "        self.level = level\n"
        "    def predict(self, observation):\n"
        "        return [self.level] * SIZE, None\n"
    )
    env = gym.make("dcmg/Custom-v0", scenario="four_bus")
    agents = [idle, Steady, Steady(env), "here_agent:policy", f"{far}/agent.py:Agent"]
    agents += [f"far={far}/agent.py:Agent", partial(Steady, level=0.0), "toy_agents:lower"]
    *alike, other = (score.cost for score in benchmark(agents, days=1).scores.values())
    assert len(alike) == 7
    assert len(set(alike)) == 1
    assert other != alike[0]


def test_two_folders_keep_their_own_neighbours(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    for level in (0, 1):
        (folder := tmp_path / str(level)).mkdir()
        (folder / "own_settings.py").write_text(f"LEVEL = {level}.0\n")
        (folder / "agent.py").write_text("from own_settings import LEVEL\nact = lambda _: [LEVEL] * 6\n")
    agents = [f"{tmp_path}/{level}/agent.py:act" for level in (0, 1)]
    costs = [score.cost for score in benchmark([*agents, idle, lambda _: np.ones(6)], days=1).scores.values()]
    assert costs[:2] == costs[2:]


def test_an_agent_may_use_the_dict_forms():
    class Physical:
        env_options = {"action": "dict", "observation": "dict"}  # noqa: RUF012

        def predict(self, observation):
            return {"mode": observation["modes"], "power_kw": np.array([5.0, 0.0, 0.0])}

    results = benchmark(Physical, days=1)
    ((entrant, (episode,)),) = ((run.entrant, run.episodes) for run in results.runs)
    assert episode.figures["generated_kwh"] > 0
    assert replays_alike(results.protocol.make_env(entrant.options), episode)


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        ("rule", (None, "rule")),
        ("mine=a.b:C", ("mine", "a.b:C")),
        ("=1+1=rule", ("=1+1", "rule")),
        ("<b>x</b>=rule", ("<b>x</b>", "rule")),
        ("gain=2=missing.zip", ("gain=2", "missing.zip")),
    ],
)
def test_a_name_is_split_from_its_spec(text, parts):
    assert split_label(text) == parts


def test_seeds_pool_by_label_or_method_and_by_nothing_else():
    seeds = [type(f"Seed{k}", (Steady,), {"method": "ppo"}) for k in range(2)]
    agents = [*seeds, "a=toy_agents:Steady", "a=toy_agents:lower", "a=toy_agents:lower"]
    results = benchmark([*agents, lambda _: np.zeros(6), lambda _: np.ones(6)], reference="a")
    runs = {label: len(score.runs) for label, score in results.scores.items()}
    assert runs == {"ppo": 2, "a": 2, "<lambda>": 1, "<lambda> #2": 1}
    means = results.episodes.groupby("agent")["total_cost"].mean()
    assert results.scores["a"].cost == pytest.approx(means["a"])
    assert results.scores["ppo"].ratio == pytest.approx(means["ppo"] / means["a"])


def test_repeats_are_the_runs_of_successive_seeds_and_count_as_the_same_days():
    both, *each = (
        benchmark(Drifting, **given) for given in ({"seed": 4, "repeats": 2}, {"seed": 4}, {"seed": 5})
    )
    assert both.episodes["total_cost"].tolist() == [cost for one in each for cost in one.costs("Drifting")[0]]
    assert both.costs("Drifting") == pytest.approx(np.mean([one.costs("Drifting") for one in each], axis=0))
    assert both.scores["Drifting"].days == 2


def test_a_decision_that_never_returns_fails_its_day_and_no_other():
    def stuck(_):
        while True:
            with contextlib.suppress(Exception):
                time.sleep(1)

    results = benchmark(type("Stuck", (Unlucky,), {"misbehave": stuck}), time_limit_s=0.5, backend="inline")
    assert results.episodes["error"].tolist() == [
        "step 0: a decision took longer than the limit of 0.5 s",
        "",
    ]
    assert results.scores["Stuck"].cost is None


def halved(x):
    return x / 2


def test_compiling_is_no_part_of_a_decisions_time(monkeypatch):
    kernel, asked = entry_point(halved), []
    monkeypatch.setattr(kernel._cache, "load_overload", lambda *_: asked.append(time.sleep(1.2)))
    results = benchmark(lambda observation: np.full(6, kernel(1.0)), time_limit_s=1, backend="inline")
    assert len(asked) == 1
    assert results.episodes["error"].tolist() == ["", ""]
    assert 96 * results.episodes["decision_ms"].max() < 1200


def test_asking_for_machine_code_does_not_renew_the_time_limit():
    kernel, rounds = entry_point(halved), iter(range(500))

    def stuck(_):
        for _ in rounds:
            bind(kernel, (1.0,))
            time.sleep(0.01)

    results = benchmark(type("Stuck", (Unlucky,), {"misbehave": stuck}), time_limit_s=0.5, backend="inline")
    assert results.episodes["error"][0] == "step 0: a decision took longer than the limit of 0.5 s"
    assert next(rounds) <= 51


def test_one_agents_options_leave_the_others_and_their_shipped_results_alone():
    agents, options = {"guarded": Steady, "bare": Steady}, {"guarded": {"safety_layer": True}}
    results = dcmg_gym.benchmark(agents, days=1, agent_options=options)
    assert results.episodes.set_index("agent")["shipped"].to_dict() == {"guarded": 0, "bare": 0, "mpc": 1}
    assert results.scores["guarded"].figures["penalty_imbalance"] == 0
    (note,) = [note for note in other_notes(results) if "imbalance" in note]
    assert note.startswith("Nearly all of the cost of bare")


def test_the_shipped_policies_run_on_the_fair_feeder_under_a_name_that_says_where_they_learnt():
    results = dcmg_gym.benchmark(["rl", "es-0", "es-1"], env_id="Feeder16-v1", days=1, reference=None)
    assert list(results.scores) == ["rl (trained on v0)", "es (trained on v0)"]
    assert not results.episodes["failed"].any()


@pytest.mark.filterwarnings("error")
def test_the_released_default_stays_and_names_the_suite_once(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("dcmg_gym.report.page.report_page", lambda results: "")
    assert main(["benchmark", "mpc", "--days", "1", "--out", str(tmp_path)]) == 0
    printed = capsys.readouterr().out
    assert "(dcmg/Feeder16-v0)" in printed
    assert printed.count("--suite") == 1


def test_the_reference_joins_once_and_cannot_be_impersonated():
    assert list(benchmark(idle, reference="random").scores) == ["idle", "random"]
    assert benchmark([idle, "floor=random"], reference="random").reference == "floor"
    with pytest.raises(InputError, match="the reference has it too"):
        benchmark({"random": idle}, reference="random")


@pytest.mark.parametrize(
    ("misbehave", "error"),
    [
        (Unlucky.misbehave, r"step 0: RuntimeError: .*luck.*\(toy_agents.py, line"),
        (lambda _: sys.exit(0), "SystemExit"),
        (lambda _: np.full(6, np.nan), "refused the action"),
        (lambda _: np.zeros(5), "refused the action"),
        (lambda _: None, "refused the action"),
        (lambda _: "charge", "refused the action"),
    ],
)
def test_a_failed_day_is_recorded_and_leaves_no_score(misbehave, error):
    results = benchmark([type("Bad", (Unlucky,), {"misbehave": misbehave}), idle], reference="idle")
    rows = results.episodes.query("agent == 'Bad'")
    assert rows["failed"].tolist() == [True, False]
    assert rows["error"].str.contains(error).tolist() == [True, False]
    score = results.scores["Bad"]
    assert (score.failed_days, score.cost, score.ratio) == ((0,), None, None)
    assert (score.completed.days, score.completed.ratio) == (1, 1.0)
    assert results.ranking[-1] is score


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"agents": "rul"}, "no such name or file.*rule"),
        ({"agents": "no_such_module:Agent"}, "No module named 'no_such_module'"),
        ({"agents": "toy_agents:Missing"}, "no attribute 'Missing'"),
        ({"agents": "missing.py:Agent"}, "there is no file"),
        ({"agents": toy_agents.__file__}, "say which object"),
        ({"agents": 3}, "needs a `predict` method"),
        ({"agents": lambda env: 1 / 0}, "could not be built: ZeroDivisionError"),
        ({"agents": {"a\nb": idle}}, "printable"),
        ({"agents": []}, "no agent"),
        ({"days": 0}, "days = 0"),
        ({"repeats": 0}, "repeats"),
        ({"time_limit_s": 0}, "time_limit_s = 0"),
        ({"time_limit_s": float("nan")}, "time_limit_s = nan"),
        ({"agent_options": {"other": {}}}, "the agents are idle"),
        ({"agent_options": {"idle": {"primary": "dynamic"}}}, "may choose only"),
        ({"jobs": 0}, "jobs = 0"),
        ({"seed": -1}, "seed = -1"),
        ({"split": "dev"}, "train, val, test"),
        ({"backend": "dask"}, "inline, processes, ray"),
        ({"env_id": "dcmg/Feeder16-v0"}, "not both"),
        ({"env_id": "CartPole-v1"}, "no such environment"),
        ({"env_options": {"days": 2}}, "env_options has 'days'"),
        ({"env_options": {"forecast": "good"}}, "forecast"),
    ],
)
def test_a_mistake_is_named_before_anything_runs(settings, message):
    with pytest.raises(InputError, match=message):
        benchmark(**{"agents": idle, **settings})
