import pytest


@pytest.fixture(autouse=True)
def time_to_finish(monkeypatch):
    """On a loaded machine, a healthy counterpart must not be taken for a dead one."""
    monkeypatch.setattr("devsio.realtime.attachment.FLUSH_TIME", 30)
    monkeypatch.setattr("devsio.realtime.attachment.SAFE_STATE_TIME", 30)
    monkeypatch.setattr("devsio.devices.process._PATIENCE", 30)
