"""Seeing a run: observers and their series, trace files, plots, and input files."""

from devsio.observe.files import FileError
from devsio.observe.observation import open_observation as open_observation
from devsio.observe.observers import Observer, ObserverWarning, at_end, every, on_change
from devsio.observe.series import Series, to_dataframe
from devsio.observe.series_files import read_series

__all__ = [
    "FileError", "Observer", "ObserverWarning", "Series", "at_end", "every", "on_change",
    "read_series", "to_dataframe",
]  # fmt: skip
