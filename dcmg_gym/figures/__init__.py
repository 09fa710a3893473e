"""Figures of networks, episodes and transients. Each is a Matplotlib `Figure`; none needs a screen."""

from dcmg_gym.figures.episode import ALL_TOPICS, TOPICS, episode_figure
from dcmg_gym.figures.network import draw_network
from dcmg_gym.figures.waveforms import waveform_figure

__all__ = ["ALL_TOPICS", "TOPICS", "draw_network", "episode_figure", "waveform_figure"]
