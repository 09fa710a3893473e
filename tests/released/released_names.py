"""How a name and its signature are recorded. This runs on the released commit too."""

import dataclasses
import inspect
import pkgutil

import gymnasium as gym
from released_rollouts import STORED

import dcmg_baselines
import dcmg_gym
from dcmg_baselines.rl.shipped import shipped_policy
from dcmg_gym.data.profiles import load_profiles


def samples():
    """Objects that a program is handed. Their classes may move, and instances show their attributes."""
    env = gym.make("dcmg/Custom-v0", scenario=STORED / "home.toml").unwrapped
    env.reset(seed=0)
    env.step(env.action_space.low)
    scenario, feeder = env.interface.scenario, gym.make("dcmg/Feeder16-v0", safety_layer=True)
    results = dcmg_gym.benchmark("random", scenario=scenario, split="train", days=1, reference=None)
    tables = ("network", "timing", "uncertainty", "costs", "penalties", "contingencies")
    return {
        "env": env,
        "envs": gym.make_vec("dcmg/PaperDay-v0", 1),
        "interface": env.interface,
        "options": env.interface.options,
        "history": env.history(),
        "results": results,
        "score": results.scores["random"],
        "mpc": dcmg_baselines.MPCAgent(env),
        "policy": shipped_policy("rl"),
        "policy_agent": shipped_policy("rl")(feeder),
        "profiles": load_profiles(scenario),
        **{name: getattr(scenario, name) for name in tables},
        **{unit.kind: unit for unit in scenario.units},
        "converter": scenario.units[0].converter,
        "line": scenario.lines[0],
        "load": scenario.loads[0],
        "series": scenario.series["produced"],
        "event": scenario.contingencies.events[0],
    }


def find(name, objects):
    """`name` is a dotted path, or a sample's name and its attribute. A field without a value gives None."""
    owner, _, last = name.rpartition(".")
    if owner in objects:
        return getattr(objects[owner], last)
    if owner and isinstance(cls := pkgutil.resolve_name(owner), type) and last in fields(cls):
        return None
    return pkgutil.resolve_name(name)


def fields(cls):
    if dataclasses.is_dataclass(cls):
        return [field.name for field in dataclasses.fields(cls)]
    return list(getattr(cls, "_fields", None) or getattr(cls, "model_fields", ()))


def parameters(thing):
    """As in a `def`, with `...` for a default that is no plain literal. None if there is no signature."""
    if not (inspect.isroutine(thing) and callable(thing)) and not inspect.isclass(thing):
        return None
    try:
        signature = inspect.signature(thing)
    except ValueError:  # An exception's class.
        return None
    words = []
    # An older Pydantic shows None for a default that a factory makes.
    made = {name for name, field in getattr(thing, "model_fields", {}).items() if field.default_factory}
    for name, each in signature.parameters.items():
        if each.kind == each.VAR_POSITIONAL or (each.kind == each.KEYWORD_ONLY and "*" not in words):
            words += ["*args", "*"] if each.kind == each.VAR_POSITIONAL else ["*"]
        if each.kind == each.VAR_KEYWORD:
            words.append("**")
        elif each.kind != each.VAR_POSITIONAL:
            plain = each.default is None or isinstance(each.default, int | float | str)
            default = repr(each.default) if plain and name not in made else "..."
            words.append(name if each.default is each.empty else f"{name}={default}")
    return words


def breaks(old, new, *, may_gain_fields=False):
    """The parameters by which a call that suited `old` would fail or change under `new`."""
    (old_places, old_all), (new_places, new_all) = _split(old), _split(new)
    moved = [name for place, name in enumerate(old_places) if new_places[place : place + 1] != [name]]
    lost = [name for name in old_all if name not in new_all]
    changed = [name for name, default in old_all.items() if default and new_all.get(name, default) != default]
    required = [name for name, default in new_all.items() if not (default or name in old_all or "*" in name)]
    return sorted({*moved, *lost, *changed, *([] if may_gain_fields else required)})


def _split(words):
    """The names that can be given by position, and all names with their defaults."""
    defaults = dict(word.partition("=")[::2] for word in words)
    names = [name for name in defaults if name != "**"]
    places = names[: names.index("*")] if "*" in names else names
    return places, {name: default for name, default in defaults.items() if name != "*"}
