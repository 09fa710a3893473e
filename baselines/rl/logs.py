"""A run's figures, as progress.csv and for TensorBoard."""

import csv
import io
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

from dcmg_gym.evaluation.progress import say
from dcmg_gym.evaluation.store import write_atomically

PROGRESS_FILE, BOARD_FOLDER = "progress.csv", "tensorboard"
COLUMNS = ("steps", "val_cost", "best_val_cost", "cpu_s", "wall_s")


def write_progress(folder: Path, rows: Sequence[Mapping[str, float]]) -> None:
    writer = csv.DictWriter(text := io.StringIO(), COLUMNS, lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    try:
        write_atomically(folder / PROGRESS_FILE, text.getvalue().encode())
    except PermissionError:  # On Windows a spreadsheet locks what it has open. The checkpoint has every row.
        say(f"{folder / PROGRESS_FILE} is in use and was left as it was. Close it, and it catches up.")


class Board:
    """TensorBoard's event file, written without Torch. Without TensorBoard it writes nothing."""

    def __init__(self, folder: Path) -> None:
        try:
            from tensorboard.summary.writer.event_file_writer import EventFileWriter
        except ImportError:
            self._writer = None
        else:
            self._writer = EventFileWriter(str(folder / BOARD_FOLDER))

    def write(self, steps: int, figures: Mapping[str, float]) -> None:
        if self._writer is not None:
            from tensorboard.compat.proto.event_pb2 import Event

            values = [{"tag": tag, "simple_value": value} for tag, value in figures.items()]
            self._writer.add_event(Event(wall_time=time.time(), step=steps, summary={"value": values}))

    def close(self) -> None:
        if self._writer is not None:
            self._writer.close()
