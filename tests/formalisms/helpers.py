"""Shared by the tests of the formalisms that keep their own event lists."""

import itertools
import runpy
import sys
from pathlib import Path
from unittest import mock

import pytest

import devsio as ds

EXAMPLES = Path(__file__).parents[2] / "examples"


def sent(model, port=None, **options):
    """The (time, value) of each output of a run."""
    events = ds.run(model, **options).outputs
    return [(event.time, event.value) for event in events if port in (None, event.port)]


def fed(port, *timed):
    """Inputs for one port, from times or (time, value) pairs."""
    return [(t[0], port, t[1]) if isinstance(t, tuple) else (t, port, None) for t in timed]


def last(model, probe, **options):
    """A probe's value at the end of a run."""
    [series] = ds.run(model, observe=[ds.at_end(f"*.{probe}")], **options).observed.values()
    return series.values[-1]


def fails(model, match, **options):
    """The run ends in a ModelError whose cause is one of devsio's errors."""
    with pytest.raises(ds.ModelError, match=match) as caught:
        ds.run(model, **options)
    assert isinstance(caught.value.__cause__, ds.DevsioError)


def shares(changes):
    """The share of time that each value of a list of (time, value) was held."""
    spent = {}
    for (time, value), (later, _) in itertools.pairwise(changes):
        spent[value] = spent.get(value, 0) + float(later - time)
    return {value: time / sum(spent.values()) for value, time in spent.items()}


def printed(example, capsys, *arguments):
    with mock.patch.object(sys, "argv", [example, *arguments]):
        runpy.run_path(str(EXAMPLES / f"{example}.py"), run_name="__main__")
    return capsys.readouterr().out.splitlines()
