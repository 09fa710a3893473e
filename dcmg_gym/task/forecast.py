"""The forecasts of `forecast="noisy"`, for the start of each coming step."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dcmg_gym.compiler import compiled
from dcmg_gym.data import forecaster
from dcmg_gym.data.forecaster import PREDICTORS, REPORTS_PER_DAY
from dcmg_gym.plant.arrays import NONE
from dcmg_gym.task.arrays import Task
from dcmg_gym.task.draws import draw, noise
from dcmg_gym.task.timetable import data_step
from dcmg_gym.task.weather import between, locate, wrapped

_predictors, _report_position = compiled(forecaster.predictors), compiled(forecaster.report_position)


@compiled
def _report(reports: NDArray[Any], key: np.uint64, block: int, today: int) -> float:
    """Today's report on three hours. Each day between adds noise, which the reports of later days lack."""
    error = 0.0
    for days_ahead in range(max(block // REPORTS_PER_DAY - today, 0) + 1):
        error += noise(draw(key, days_ahead), block)
    report = reports[wrapped(block, len(reports))]
    return report.excess + report.spread * error


@compiled
def _causal(task: Task, episode: Any, channel: int, key: np.uint64, out: NDArray[Any]) -> None:
    """The method of `data.forecaster`."""
    forecasts, rules = task.forecasts, task.rules
    reports, now = forecasts.reports[channel], forecasts.now[channel]
    step = data_step(task, episode)
    today, present = step // rules.steps_per_day, now[wrapped(step, len(now))]
    block, before, after, report_now = -2, 0.0, 0.0, 0.0
    for lead in range(rules.leads + 1):
        position = _report_position(step + lead, rules.step_h)
        if position >= block + 1:
            block = math.floor(position)
            before, after = _report(reports, key, block, today), _report(reports, key, block + 1, today)
        report = before + (position - block) * (after - before)
        if lead == 0:
            report_now = report
            continue
        terms, factor = _predictors(present.anomaly, present.trust, report_now, report), 1.0
        for k in range(PREDICTORS):
            factor += forecasts.weights[channel, lead - 1, k] * terms[k]
        out[lead - 1] = now[wrapped(step + lead, len(now))].usual * max(factor, 0.0)


@compiled
def _perturb(task: Task, episode: Any, channel: int, key: np.uint64, out: NDArray[Any]) -> None:
    """Multiply the truth in `out` by an error. Two successive forecasts give the truth away.

    The relative error at step T, seen from step t, is `sum_{t < j <= T} m^(T - j) sqrt(1 - m^2) e_j`
    with memory m and noise e: that of the best forecast of an AR(1) process.
    """
    memory, size, error = task.forecasts.memory, task.forecasts.channels[channel].error, 0.0
    fresh = math.sqrt(1 - memory * memory)
    for lead in range(len(out)):
        error = memory * error + fresh * noise(key, episode.step + lead + 1)
        out[lead] *= max(1 + size * error, 0.0)


@compiled
def foresee(task: Task, episode: Any, foreseen: NDArray[Any]) -> None:
    """Fill `foreseen` [channels, leads]."""
    forecasts, rules = task.forecasts, task.rules
    for lead in range(rules.leads):
        place = locate(task.weather, episode.first_tick + (episode.step + lead + 1) * rules.ticks_per_step)
        for channel in range(len(foreseen)):
            foreseen[channel, lead] = between(forecasts.values, place, channel)
    for channel in range(len(foreseen)):
        purpose = forecasts.channels[channel].purpose
        if purpose != NONE and forecasts.causal:
            _causal(task, episode, channel, draw(episode.stream, purpose), foreseen[channel])
        elif purpose != NONE:
            _perturb(task, episode, channel, draw(episode.stream, purpose), foreseen[channel])
