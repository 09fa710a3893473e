"""The loop that joins plant and task. Every environment, single or batched, runs these functions."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dcmg_gym.compiler import WIDTH, compiled, entry_point, from_lanes, in_lanes, to_lanes
from dcmg_gym.plant.arrays import Plant
from dcmg_gym.plant.tick import integrate_charge, restart, settle
from dcmg_gym.task.action import read_action, sum_zone_loads
from dcmg_gym.task.arrays import Lanes, Outputs, Queue, Scratch, Start, State, Task
from dcmg_gym.task.draws import DAY, EPISODE, START, draw, uniform
from dcmg_gym.task.faults import set_faults
from dcmg_gym.task.observation import observe
from dcmg_gym.task.reward import apply_request, price_step, tally_starved, tally_tick
from dcmg_gym.task.safety import make_safe
from dcmg_gym.task.timetable import set_signals, set_terms
from dcmg_gym.task.weather import set_weather
from dcmg_gym.units import EPSILON_KW

REST, STEP, RESET, STEP_AND_RESET_AT_END = 0, 1, 2, 3  # Commands.


@compiled
def plant_of(state: State, e: int) -> Plant:
    return Plant(state.plants.buses[e], state.plants.lines[e], state.plants.units[e])


@compiled
def _clear(info: NDArray[Any]) -> None:
    numbers = info.view(np.float64)
    for i in range(len(numbers)):
        numbers[i] = 0.0


@compiled
def _reset(task: Task, state: State, start: Start, scratch: Scratch, out: Outputs, e: int) -> None:
    """Begin the next episode of the environment's stream, and clear what was asked of it."""
    episode, plant, rules, days = state.episodes[e], plant_of(state, e), task.rules, task.start_days
    seed = episode.next_stream
    episode.next_stream = draw(seed, EPISODE)
    episode.day = start.day[e] if start.day[e] >= 0 else int(uniform(seed, DAY) * len(days))
    episode.stream = draw(draw(seed, START), days[episode.day])
    episode.first_tick = days[episode.day] * rules.steps_per_day * rules.ticks_per_step
    episode.step = 0
    episode.lowest_v = episode.highest_v = task.grid.nominal_v
    start.day[e] = -1

    restart(task.grid, plant)
    key = draw(episode.stream, START)
    for u in range(len(plant.units)):
        unit, now = task.grid.units[u], plant.units[u]
        now.soc, now.mode = task.accounts[u].soc_nominal, task.accounts[u].initial_mode
        if rules.random_start:
            now.soc = unit.soc_min + (unit.soc_max - unit.soc_min) * uniform(key, 2 * u)
            if unit.has_mode and not unit.follows:  # Curtailed in the dark, it could only pay for a switch.
                now.mode = uniform(key, 2 * u + 1) < 0.5
        if start.soc[e, u] >= 0:
            now.soc = start.soc[e, u]
        if start.mode[e, u] >= 0 and unit.has_mode:
            now.mode = start.mode[e, u]
        start.soc[e, u], start.mode[e, u] = -1.0, -1
    observe(task, episode, plant, scratch, out.observation[e])
    _clear(out.info[e : e + 1])
    out.info[e].min_voltage_v = out.info[e].max_voltage_v = task.grid.nominal_v


@entry_point
def begin_step(
    task: Task, state: State, action: NDArray[Any], scratch: Scratch, out: Outputs, e: int
) -> None:
    """Turn an action into the plant's modes, topology and setpoints."""
    episode, plant = state.episodes[e], plant_of(state, e)
    _clear(out.info[e : e + 1])
    set_faults(task.faults, episode, episode.step, plant, scratch)  # The surges live in the scratch space.
    set_terms(task, episode, plant, scratch.terms)
    read_action(task.grid, task.rules, action, plant, scratch.tallies)
    sum_zone_loads(task.grid, task.rules, plant, scratch.zones)
    if task.rules.safety_layer:
        make_safe(task, plant, scratch, out.info[e])
    apply_request(task, plant, scratch, episode.step, out.info[e])


@entry_point
def end_tick(task: Task, plant: Plant, scratch: Scratch, info: Any) -> None:
    """Let the plant's operating point last for a tick."""
    integrate_charge(task.grid, plant)
    tally_tick(task.grid, plant, scratch.tallies, info)
    if task.rules.lost_load_once:
        tally_starved(task.grid, plant, scratch.zones, info)


@compiled
def _close_step(
    task: Task, episode: Any, plant: Plant, scratch: Scratch, books: NDArray[Any], observation: NDArray[Any]
) -> float:
    reward = price_step(task, plant, scratch, episode.step, books)
    episode.lowest_v, episode.highest_v = books[0].min_voltage_v, books[0].max_voltage_v
    episode.step += 1
    observe(task, episode, plant, scratch, observation)
    return reward


@entry_point
def end_step(task: Task, state: State, scratch: Scratch, out: Outputs, e: int) -> None:
    """Price the step, and observe the next."""
    episode, plant = state.episodes[e], plant_of(state, e)
    out.reward[e] = _close_step(task, episode, plant, scratch, out.info[e : e + 1], out.observation[e])
    out.ended[e] = episode.step == task.rules.steps


@compiled
def _run_ticks(task: Task, episode: Any, plant: Plant, scratch: Scratch, info: Any) -> None:
    grid, rules = task.grid, task.rules
    for tick in range(rules.ticks_per_step):
        if tick > 0:
            now = episode.step * rules.ticks_per_step + tick
            set_weather(task.weather, grid.nominal_v, episode, now, plant, scratch)
        settle(grid, plant, scratch.plant, tick % rules.ticks_per_sample == 0)
        end_tick(task, plant, scratch, info)


@compiled
def _steps(command: int) -> bool:
    return command != REST and command != RESET


@compiled
def _reset_if_due(
    task: Task, state: State, start: Start, command: int, scratch: Scratch, out: Outputs, e: int
) -> None:
    if command == RESET:
        out.reward[e], out.ended[e] = 0.0, False
    if command == RESET or (command == STEP_AND_RESET_AT_END and out.ended[e]):
        out.final_info[e] = out.info[e]
        for i in range(out.observation.shape[1]):
            out.final_observation[e, i] = out.observation[e, i]
        _reset(task, state, start, scratch, out, e)


@entry_point
def advance(
    task: Task,
    state: State,
    start: Start,
    commands: NDArray[Any],
    actions: NDArray[Any],
    scratch: Scratch,
    out: Outputs,
    first: int,
    stop: int,
) -> None:
    """Carry out the commands of the environments from `first` to before `stop`."""
    for e in range(first, stop):
        if _steps(commands[e]):
            begin_step(task, state, actions[e], scratch, out, e)
            _run_ticks(task, state.episodes[e], plant_of(state, e), scratch, out.info[e])
            end_step(task, state, scratch, out, e)
        _reset_if_due(task, state, start, commands[e], scratch, out, e)


@compiled
def _step_lane(task: Task, lane: Lanes) -> None:
    episode, plant, scratch = lane.episode[0], lane.plant, lane.scratch
    set_signals(task, episode, scratch.terms)
    _run_ticks(task, episode, plant, scratch, lane.info[0])
    lane.reward[0] = _close_step(task, episode, plant, scratch, lane.info, lane.observation)


@compiled
def _likeness(task: Task, plant: Plant, scratch: Scratch) -> float:
    """A number that is close for steps that ask much the same of the SCPF.

    Its whole part tells which generators run and ran, and the rest how the supply compares with the load.
    Where an agent balances them, the voltage breaks the tie.
    """
    running = supply_kw = load_kw = 0.0
    for u in range(len(plant.units)):
        if task.grid.units[u].unplugs:
            running = 4 * running + 2 * plant.units[u].mode + scratch.tallies[u].mode_before
    for zone in scratch.zones:
        supply_kw += zone.supply_kw
        load_kw += zone.load_kw
    level = plant.buses[0].voltage_v / task.grid.nominal_v
    return running + load_kw / (load_kw + max(supply_kw, EPSILON_KW)) + (level - 1) / 100


@compiled
def _enqueue(task: Task, plant: Plant, scratch: Scratch, queue: Queue, seat: int, waiting: int) -> None:
    """Keep what `begin_step` left in the scratch space, and sort the seat in among those `waiting`."""
    for u in range(len(scratch.tallies)):
        queue.tallies[seat, u] = scratch.tallies[u]
    if task.faults.enabled:
        for i in range(len(scratch.surges)):
            queue.surges[seat, i] = scratch.surges[i]
    if task.rules.lost_load_once:
        for b in range(len(scratch.zones)):
            queue.zones[seat, b] = scratch.zones[b]
    key, place, one = _likeness(task, plant, scratch), np.uint64(waiting), np.uint64(1)
    while place > 0 and queue.keys[place - one] > key:
        queue.keys[place], queue.seats[place] = queue.keys[place - one], queue.seats[place - one]
        place -= one
    queue.keys[place], queue.seats[place] = key, seat


@compiled
def _step_group(
    task: Task, state: State, out: Outputs, first: int, seats: NDArray[Any], queue: Queue, lanes: Lanes
) -> None:
    """Finish the step of environment `first + seats[k]` in each lane `k`."""
    to_lanes(state.episodes[first:], lanes.episode, seats)
    to_lanes(state.plants.buses[first:], lanes.plant.buses, seats)
    to_lanes(state.plants.lines[first:], lanes.plant.lines, seats)
    to_lanes(state.plants.units[first:], lanes.plant.units, seats)
    to_lanes(out.info[first:], lanes.info, seats)
    to_lanes(queue.tallies, lanes.scratch.tallies, seats)
    if task.faults.enabled:
        to_lanes(queue.surges, lanes.scratch.surges, seats)
    if task.rules.lost_load_once:
        to_lanes(queue.zones, lanes.scratch.zones, seats)
    in_lanes(_step_lane, (task,), (lanes,))
    from_lanes(state.episodes[first:], lanes.episode, seats)
    from_lanes(state.plants.buses[first:], lanes.plant.buses, seats)
    if task.faults.enabled:
        from_lanes(state.plants.lines[first:], lanes.plant.lines, seats)
    from_lanes(state.plants.units[first:], lanes.plant.units, seats)
    from_lanes(out.info[first:], lanes.info, seats)
    from_lanes(out.reward[first:], lanes.reward, seats)
    from_lanes(out.observation[first:], lanes.observation, seats)


@entry_point
def advance_in_lanes(
    task: Task,
    state: State,
    start: Start,
    commands: NDArray[Any],
    actions: NDArray[Any],
    scratch: Scratch,
    out: Outputs,
    first: int,
    stop: int,
    queue: Queue,
    lanes: Lanes,
) -> None:
    """As `advance`, but after `begin_step` the environments go on in groups of like ones."""
    for head in range(first, stop, len(queue.keys)):
        members, waiting = range(head, min(head + len(queue.keys), stop)), 0
        for e in members:
            if _steps(commands[e]):
                begin_step(task, state, actions[e], scratch, out, e)
                _enqueue(task, plant_of(state, e), scratch, queue, e - head, waiting)
                waiting += 1
        for place in range(waiting, waiting + WIDTH):  # The spare lanes of the last group repeat a member.
            queue.seats[place] = queue.seats[max(waiting - 1, 0)]
        for place in range(0, waiting, WIDTH):
            _step_group(task, state, out, head, queue.seats[place:], queue, lanes)
        for e in members:
            if _steps(commands[e]):
                out.ended[e] = state.episodes[e].step == task.rules.steps
            _reset_if_due(task, state, start, commands[e], scratch, out, e)
