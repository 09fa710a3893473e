import io
import pickle

import gymnasium as gym
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text
from scipy.spatial.distance import pdist

from dcmg_gym import InputError, load_scenario
from dcmg_gym.envs.render import Renderer
from dcmg_gym.figures import TOPICS, draw_network, episode_figure
from dcmg_gym.figures.positions import bus_positions, line_ends

BATTERY = {"kind": "battery", "bus": 1, "capacity_kwh": 50, "charge_kw": 9, "discharge_kw": 9}


def played(scenario, steps=4, **options):
    env = gym.make("dcmg/Custom-v0", scenario=scenario, **options).unwrapped
    env.reset(seed=0)
    env.action_space.seed(0)
    for _ in range(steps):
        env.step(env.action_space.sample())
    return env


def small(buses, unit_name="B", load_name="L"):
    """A star with no positions."""
    return load_scenario(
        {
            "name": unit_name,
            "network": {"buses": buses, "nominal_v": 48, "min_v": 44, "max_v": 52},
            "lines": [{"from": 1, "to": bus, "resistance_ohm": 0.01} for bus in range(2, buses + 1)],
            "units": [BATTERY | {"name": unit_name}],
            "loads": [{"name": load_name, "bus": buses}],
        }
    )


def drawn_texts(figure):
    figure.savefig(io.BytesIO(), format="png", dpi=40)
    return [text.get_text().strip() for text in figure.findobj(Text)]


def curve(axes, name):
    (line,) = [line for line in axes.lines if line.get_label() == name]
    return line.get_ydata()[:-1]


@pytest.fixture(scope="module")
def history():
    return played("paper_day", 50).history()


def test_the_overview_draws_the_episodes_own_numbers(history):
    figure = episode_figure(history)
    panel, minutes = dict(zip((*TOPICS, "dispatch"), figure.axes, strict=True)), history.minutes
    np.testing.assert_array_equal(curve(panel["dispatchables"], "D2"), minutes["D2_kw"])
    np.testing.assert_array_equal(curve(panel["batteries"], "B4"), minutes["B4_kw"])
    np.testing.assert_array_equal(curve(panel["charge"], "B5"), minutes["B5_soc"][:-1])
    np.testing.assert_array_equal(curve(panel["pv"], "forecast"), history.steps["PV6_forecast_kw"])
    np.testing.assert_array_equal(curve(panel["loads"], "forecast"), history.steps["load_forecast_kw"])
    np.testing.assert_array_equal(panel["voltages"].lines[0].get_ydata()[:-1], minutes["bus1_v"])
    assert "Bus voltages" in drawn_texts(figure)


@pytest.mark.parametrize(("topic", "panels"), list(zip(TOPICS, [2, 1, 3, 1, 1, 1], strict=True)))
def test_each_topic_by_itself(history, topic, panels):
    assert len(episode_figure(history, topic).axes) == panels


def test_named_loads_get_a_panel_each(history):
    figure = episode_figure(history, "loads", names=["L8", "L11", "L16"])
    np.testing.assert_array_equal(curve(figure.axes[1], "absorbed"), history.minutes["L11_kw"])


def test_many_units_are_summed_and_absent_kinds_left_out():
    texts = drawn_texts(episode_figure(played("mesh64").history()))
    assert {"8 batteries", "sum of 8", "range of 64 buses"} <= set(texts)
    assert len(episode_figure(played(small(1)).history()).axes) == 5


def test_mistakes_are_named(history):
    with pytest.raises(InputError, match="choose from dispatch, dispatchables, pv"):
        episode_figure(history, "soc")
    with pytest.raises(InputError, match="'L99': no such unit or load"):
        episode_figure(history, names=["L99"])
    with pytest.raises(InputError, match="has none to draw"):
        episode_figure(played(small(1)).history(), "pv")
    with pytest.raises(InputError, match="no steps yet"):
        episode_figure(played("paper_day", 0).history())
    with pytest.raises(InputError, match="another scenario"):
        draw_network("four_bus", history.points)
    with pytest.raises(InputError, match="row = 750"):
        draw_network("paper_day", history.points, row=750)
    with pytest.raises(InputError, match="soc has shape"):
        draw_network("paper_day", history.points, soc=[0.5])


def test_names_stay_text():
    """As mathtext, neither name could be drawn at all."""
    scenario = small(2, r"_$\nope$", r"$^$")
    env = played(scenario, render_mode="rgb_array")
    assert drawn_texts(episode_figure(env.history())).count(r"_$\nope$") == 3  # A title and two legends.
    assert {r"_$\nope$", r"$^$"} <= set(drawn_texts(draw_network(scenario)))
    assert env.render().ndim == 3


@pytest.mark.parametrize("buses", [1, 2, 3, 12])
def test_a_star_without_positions_is_laid_out_and_drawn(buses):
    scenario = small(buses)
    assert pdist(bus_positions(scenario)).min(initial=1) > 0.3
    assert str(buses) in drawn_texts(draw_network(scenario, played(scenario, 1).history().points))


def test_a_layout_puts_joined_buses_near_each_other():
    scenario = load_scenario({"extends": "mesh100", "network": {"remove": ["positions"]}})
    positions = bus_positions(scenario)
    start, end = positions[line_ends(scenario).T]
    assert np.hypot(*(start - end).T).max() < 2
    assert np.median(pdist(positions)) > 4
    np.testing.assert_array_equal(positions, bus_positions(scenario))


def test_the_network_shows_voltages_flows_and_charge(history):
    row = np.flatnonzero(np.isnan(history.points.voltage_v[:, 0]))[0]
    texts = drawn_texts(draw_network("paper_day", history.points, row=row, soc=[0.25, 0.5, 0.75]))
    assert {"D1  off", f"L16  {history.minutes['bus16_v'][row]:.1f} V"} <= set(texts)
    assert any(text.startswith("B5") and "75%" in text for text in texts)
    flows_kw = [float(text) for text in texts if text.replace(".", "").isdigit() and "." in text]
    assert flows_kw[0] == pytest.approx(
        history.minutes["L16_kw"][row], abs=0.06
    )  # Line 15-16 feeds only L16.


def test_frames_are_fresh_and_depend_on_the_state_alone():
    env = played("paper_day", 0, render_mode="rgb_array")
    first = env.render()
    assert (first.shape, first.dtype) == ((576, 960, 3), np.uint8)
    env.step(-np.ones(12, np.float32))
    second = env.render()
    assert (first != second).any()
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(env)).render(), second)
    env.reset(seed=0)
    np.testing.assert_array_equal(env.render(), first)
    assert not pyplot.get_fignums()


def test_human_mode_without_a_screen_warns_once_and_goes_on(caplog):
    env = played("paper_day", 3, render_mode="human")
    assert caplog.text.count("Use render_mode='rgb_array'") == 1
    assert env.render() is None
    assert not pyplot.get_fignums()


def test_human_mode_keeps_one_window_until_it_is_closed(history, monkeypatch):
    shown = []
    pyplot.close(pyplot.figure())  # Loads the backend while it still needs no screen.
    monkeypatch.setattr(FigureCanvasAgg, "required_interactive_framework", "stand-in")
    monkeypatch.setattr(FigureCanvasAgg, "start_event_loop", lambda self, seconds: shown.append(self))
    monkeypatch.setattr("matplotlib.figure.Figure.show", lambda self: None)
    renderer, state = Renderer(history.scenario, "human"), (history.points, [0.5] * 3, [1] * 6, 12.0)
    assert renderer.draw(*state) is renderer.draw(*state) is None
    assert shown == [pyplot.gcf().canvas] * 2
    pyplot.close()
    renderer.draw(*state)
    assert (len(shown), pyplot.get_fignums()) == (2, [])
    renderer.close()
