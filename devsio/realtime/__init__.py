"""Runs that keep pace with the wall clock, talk to devices, and are recorded and replayed."""

from devsio.realtime.clock import LateError, RealTime
from devsio.realtime.lateness import Lateness
from devsio.realtime.link import DeviceError, DeviceStatus, Link
from devsio.realtime.opening import open_driver as open_driver
from devsio.realtime.recording import ReplayError
from devsio.realtime.replay import Replay

__all__ = [
    "DeviceError",
    "DeviceStatus",
    "LateError",
    "Lateness",
    "Link",
    "RealTime",
    "Replay",
    "ReplayError",
]
