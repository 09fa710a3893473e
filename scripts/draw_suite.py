"""Draw each task of the suite into docs/images: its network, and a val episode under mpc-stochastic.

python scripts/draw_suite.py
"""

import argparse
import io
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

from dcmg_gym import SUITE
from dcmg_gym.evaluation.agents import enter_agent
from dcmg_gym.evaluation.episode import play
from dcmg_gym.evaluation.protocol import make_protocol
from dcmg_gym.figures import draw_network, episode_figure

AGENT = "mpc-stochastic"
DATE_OF = {
    "feeder16_v1": "2016-03-04",
    "feeder16_faults_v1": "2016-03-04",
    "village21": "2012-07-31",
    "farm": "2020-10-12",
    "depot": "2019-05-02",
}
DPI = 90
COLOURS = 64


def save(figure: Figure, path: Path) -> None:
    """With a palette, which keeps the file small."""
    figure.savefig(picture := io.BytesIO(), format="png", dpi=DPI)
    Image.open(picture).convert("RGB").quantize(COLOURS, Image.Quantize.FASTOCTREE).save(path, optimize=True)
    print(f"wrote {path}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "docs/images")
    out = parser.parse_args().out
    out.mkdir(parents=True, exist_ok=True)
    networks = []
    for env_id in SUITE:
        protocol = make_protocol(env_id, split="val")
        scenario, date = protocol.scenario, DATE_OF[protocol.scenario.name]
        if scenario.lines not in networks:
            networks.append(scenario.lines)
            save(draw_network(scenario, title=env_id), out / f"{scenario.name}-network.png")
        agent, day = enter_agent(AGENT, protocol), protocol.dates.index(date)
        env = protocol.make_env(agent.options)
        if error := play(protocol, agent, env, day, protocol.episode_seed(day)).error:
            raise SystemExit(f"{env_id}: {error}")
        figure = episode_figure(env.get_wrapper_attr("history")(), "dispatch", title=f"{env_id}, {date}")
        save(figure, out / f"{scenario.name}-dispatch.png")


if __name__ == "__main__":
    main()
