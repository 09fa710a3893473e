"""A Gymnasium benchmark for energy management in DC microgrids.

Importing the package registers the `dcmg/` environment ids. Everything else loads on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gymnasium import register

from dcmg_gym.errors import InputError

__version__ = "0.2.0"

SHIPPED_SCENARIO_OF = {
    "dcmg/PaperDay-v0": "paper_day",
    "dcmg/Feeder16-v0": "feeder16",
    "dcmg/Feeder16Faults-v0": "feeder16_faults",
    "dcmg/Feeder16-v1": "feeder16_v1",
    "dcmg/Feeder16Faults-v1": "feeder16_faults_v1",
    "dcmg/Village21-v0": "village21",
    "dcmg/Farm-v0": "farm",
    "dcmg/Depot-v0": "depot",
}
SUITE = ("dcmg/Feeder16-v1", "dcmg/Feeder16Faults-v1", "dcmg/Village21-v0", "dcmg/Farm-v0", "dcmg/Depot-v0")
ENV_IDS = (*SHIPPED_SCENARIO_OF, "dcmg/Custom-v0")

for _env_id in ENV_IDS:
    register(
        _env_id,
        entry_point="dcmg_gym.envs.single:MicrogridEnv",
        vector_entry_point="dcmg_gym.envs.vector:MicrogridVectorEnv",
        kwargs={"scenario": SHIPPED_SCENARIO_OF.get(_env_id)},
    )

_MODULE_OF = {
    "Interface": "dcmg_gym.task.interface",
    "MicrogridEnv": "dcmg_gym.envs.single",
    "MicrogridVectorEnv": "dcmg_gym.envs.vector",
    "Observed": "dcmg_gym.task.interface",
    "Scenario": "dcmg_gym.scenario.schema",
    "generate_scenario": "dcmg_gym.scenario.generator",
    "benchmark": "dcmg_gym.report.benchmark",
    "benchmark_suite": "dcmg_gym.report.benchmark",
    "load_scenario": "dcmg_gym.scenario.files",
    "parallel_env": "dcmg_gym.envs",
    "read_series": "dcmg_gym.data.series",
    "read_series_report": "dcmg_gym.data.series",
    "resample_series": "dcmg_gym.data.series",
    "wrapped": "dcmg_gym.evaluation.wrappers",
}

__all__ = ["ENV_IDS", "SUITE", "InputError", "__version__"]
__all__ += _MODULE_OF


if TYPE_CHECKING:  # Editors and type checkers see the names, and no `__getattr__` that would excuse a typo.
    from dcmg_gym.data.series import read_series as read_series
    from dcmg_gym.data.series import read_series_report as read_series_report
    from dcmg_gym.data.series import resample_series as resample_series
    from dcmg_gym.envs import parallel_env as parallel_env
    from dcmg_gym.envs.single import MicrogridEnv as MicrogridEnv
    from dcmg_gym.envs.vector import MicrogridVectorEnv as MicrogridVectorEnv
    from dcmg_gym.evaluation.wrappers import wrapped as wrapped
    from dcmg_gym.report.benchmark import benchmark as benchmark
    from dcmg_gym.report.benchmark import benchmark_suite as benchmark_suite
    from dcmg_gym.scenario.files import load_scenario as load_scenario
    from dcmg_gym.scenario.generator import generate_scenario as generate_scenario
    from dcmg_gym.scenario.schema import Scenario as Scenario
    from dcmg_gym.task.interface import Interface as Interface
    from dcmg_gym.task.interface import Observed as Observed
else:

    def __getattr__(name: str) -> Any:
        if name not in _MODULE_OF:
            raise AttributeError(f"module 'dcmg_gym' has no attribute {name!r}")
        return getattr(import_module(_MODULE_OF[name]), name)


def __dir__() -> list[str]:
    return sorted(__all__)
