import os
import shutil
import signal

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "devsio",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("devsio")


def pytest_configure(config):
    config.addinivalue_line("markers", "needs(*programs): uses programs from system packages")
    # A background job starts with Ctrl-C ignored, and would pass that on to its children.
    signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_runtest_setup(item):
    path = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin"])
    for marker in item.iter_markers("needs"):
        for program in marker.args:
            if shutil.which(program, path=path) is None:
                give_up = pytest.fail if os.environ.get("DEVSIO_NO_SKIPS") else pytest.skip
                give_up(f"{program} is not installed")
