"""Seeing a run: observers and their series, trace files, plots, and input files."""

from devsio.observe.difference import Difference, first_difference
from devsio.observe.files import FileError
from devsio.observe.inputs import read_inputs
from devsio.observe.observation import open_observation as open_observation
from devsio.observe.observers import Observer, ObserverWarning, at_end, every, on_change
from devsio.observe.plots import plot
from devsio.observe.series import Series, to_dataframe
from devsio.observe.series_files import read_series
from devsio.observe.trace_files import TraceFile, read_trace
from devsio.observe.trace_files import open_trace_file as open_trace_file

__all__ = [
    "Difference", "FileError", "Observer", "ObserverWarning", "Series", "TraceFile", "at_end",
    "every", "first_difference", "on_change", "plot", "read_inputs", "read_series", "read_trace",
    "to_dataframe",
]  # fmt: skip
