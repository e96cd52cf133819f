import contextlib
import os
import termios
import time
import tty

import pytest
import trio

import devsio as ds
from devsio.devices import Cobs, JsonLines, Serial, Struct
from devsio.terminal.cli import main
from examples import heater
from tests.devices.rig import PATIENT, line_from, process, python, relay, rig, until
from tests.realtime.models import ticker


class Pty:
    """The far end of a serial cable."""

    def __init__(self):
        far, self.near = os.openpty()
        tty.setraw(self.near)
        self.path = os.ttyname(self.near)
        self.stream = trio.lowlevel.FdStream(far)

    async def read(self, count):
        data = b""
        while len(data) < count:
            data += await self.stream.receive_some(count - len(data))
        return data

    def unplug(self):
        self.stream.close()
        with contextlib.suppress(OSError):
            os.close(self.near)
        self.near = -1


class Sloped(float):
    def __repr__(self):
        return "more than a number"


@pytest.fixture
async def pty():
    cable = Pty()
    yield cable
    cable.unplug()


async def test_talks_to_another_process_and_leaves_it_safe():
    board = """
        import os, tty
        far, near = os.openpty()
        tty.setraw(near)
        print(os.ttyname(near))
        for line in open(far, "rb", closefd=False):
            print(line)
            os.write(far, line.upper())
    """
    with process(python(board)) as child:
        async with rig(Serial(await line_from(child), safe_state=["off", "bye"])) as model:
            model.send("tx", "ping")
            assert await model.next() == ("rx", "PING")
            model.send("tx", Sloped(1.5))
        heard = [await line_from(child) for _ in range(4)]
    assert heard == [r"b'ping\n'", r"b'1.5\n'", r"b'off\n'", r"b'bye\n'"]


async def test_an_idle_port_stays_open_and_pieces_make_whole_lines(pty):
    async with rig(Serial(pty.path, 9600, stopbits=2)) as model:
        _, _, flags, _, speed, *_ = termios.tcgetattr(pty.near)
        assert (speed, bool(flags & termios.CSTOPB)) == (termios.B9600, True)
        for piece in (b"he", b"llo\r", b"\nwor", b"ld\n"):
            await trio.sleep(0.02)
            await pty.stream.send_all(piece)
        assert await model.take(2) == [("rx", "hello"), ("rx", "world")]


async def test_an_endless_line_and_a_bad_value_are_reported(pty, caplog):
    async with rig(Serial(pty.path, parse=float)) as model:
        await pty.stream.send_all(b"x" * 200_000 + b"\n\x1b[2J\n2.5\n")
        assert await model.next() == ("rx", 2.5)
    assert model.status.malformed == 2
    assert "longer than max_size, 65536 bytes" in caplog.text
    assert "parse refused" in model.status.problem
    assert "\x1b" not in model.status.problem


async def test_unplugged_mid_line_is_one_disconnect_with_no_fragment_and_no_spinning(pty, caplog):
    async with rig(Serial(pty.path, status_port="link", safe_state="off")) as model:
        await pty.stream.send_all(b"whole\nfrag")
        assert await model.take(2) == [("link", True), ("rx", "whole")]
        pty.unplug()
        assert await model.next() == ("link", False)
        before = time.process_time()
        model.send("tx", "anyone?")
        await trio.sleep(0.3)
        assert time.process_time() - before < 0.15
    status = model.status
    assert (status.received, status.disconnects, status.malformed) == (3, 1, 1)
    assert (status.sent, status.dropped) == (0, 2)
    assert "safe state was not sent" in caplog.text


async def test_unplugging_is_an_error_if_nobody_is_told(pty):
    with pytest.raises(ds.DeviceError, match=f"serial {pty.path}"):
        async with rig(Serial(pty.path)):
            pty.unplug()
            await trio.sleep_forever()


async def test_reconnects_when_plugged_back_in(pty, tmp_path):
    name = tmp_path / "ttyUSB0"
    name.symlink_to(pty.path)
    with contextlib.closing((second := Pty()).stream):
        async with rig(Serial(name, status_port="link", reconnect="10ms")) as model:
            await pty.stream.send_all(b"a\nhalf")
            assert await model.take(2) == [("link", True), ("rx", "a")]
            name.unlink()
            pty.unplug()
            assert await model.next() == ("link", False)
            model.send("tx", "kept")
            await trio.sleep(0.05)
            name.symlink_to(second.path)
            assert await second.read(5) == b"kept\n"
            await second.stream.send_all(b"b\n")
            assert await model.take(2) == [("link", True), ("rx", "b")]
    second.unplug()
    assert model.status.disconnects == 1


async def test_the_watchdog_tells_the_model_of_silence_and_of_its_end(pty):
    async with rig(Serial(pty.path, status_port="link", silence=0.05)) as model:
        assert await model.take(2) == [("link", True), ("link", False)]
        await pty.stream.send_all(b"back\n")
        assert await model.take(2) == [("link", True), ("rx", "back")]


@pytest.mark.parametrize(
    ("options", "value", "message"),
    [({"silence": 0.05}, None, "nothing was heard"), ({}, "a\nb", "cannot send .* from port 'tx'")],
)
async def test_a_device_that_fails_still_sends_its_own_safe_state(pty, options, value, message):
    with pytest.raises(ds.DeviceError, match=message):
        async with rig(Serial(pty.path, safe_state="OFF", **options)) as model:
            if value:
                model.send("tx", value)
            await trio.sleep_forever()
    assert await pty.read(4) == b"OFF\n"


async def test_a_port_that_nobody_reads_does_not_stall_the_clock(pty, monkeypatch):
    monkeypatch.setattr("devsio.realtime.attachment.FLUSH_TIME", 0.05)
    monkeypatch.setattr("devsio.realtime.attachment.SAFE_STATE_TIME", 0.05)
    device = Serial(
        pty.path, from_port="out", format=lambda _: "x" * 4000, queue_size=5, overflow="drop_oldest"
    )
    async with ds.open_simulation(ticker(period=0.001), realtime=PATIENT, devices=[device]) as sim:
        result = await sim.run(0.2)
    status = result.devices[0]
    assert len(result.outputs) == status.sent + status.dropped == 200
    assert status.dropped > 100


NAMED = {"to_port": {"a": "a", "b": "b_in"}}


@pytest.mark.parametrize(
    ("options", "value", "wire"),
    [
        (NAMED, "on", b"b on\n"),
        ({"to_port": {"B": "b_in"}, "from_port": {"b": "B"}, "parse": {"b_in": int}}, 3, b"B 3\n"),
        ({**NAMED, "framing": JsonLines()}, [1], b'{"port":"b","value":[1]}\n'),
        ({"framing": Struct(">BH")}, 258, b"\1\1\2"),
        ({"framing": Cobs()}, b"\0", b"\2\1\1\0"),
    ],
)
async def test_one_connection_serves_several_ports(pty, options, value, wire):
    device = Serial(pty.path, **{"to_port": ["a", "b_in"], "from_port": ["a_out", "b"], **options})
    async with rig(device, ["a", "b_in"], ["a_out", "b"]) as model:
        model.send("b", value)
        assert await pty.read(len(wire)) == wire
        stranger = device.framing.tag("z" if device.framing.named_ports else 9, value)
        await pty.stream.send_all(device.framing.encode(stranger) + wire)
        assert await model.next() == ("b_in", value)
    assert model.status.malformed == 1


async def test_a_port_with_no_descriptor_is_served_by_a_thread():
    async with rig(Serial("loop://")) as model:
        for number in range(20):
            model.send("tx", number)
        assert await model.take(20) == [("rx", str(number)) for number in range(20)]
        await until(lambda: model.status.sent == 20)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "serial.tools.list_ports"),
        ({"to_port": "rxx"}, "Did you mean 'rx'"),
        ({"from_port": "rx"}, "no such output port"),
        ({"status_port": "link"}, "status_port names 'link'"),
        ({"to_port": None, "from_port": None}, "bound to no port"),
        ({"safe_state": {"ty": 1}}, "Did you mean 'tx'"),
        ({"safe_state": ["a\nb"]}, "cannot send"),
        ({"parse": "float"}, "takes a function"),
    ],
)
def test_mistakes_are_found_before_the_clock_starts(tmp_path, options, message):
    with pytest.raises(ds.DeviceError, match=message):
        ds.run(relay(), devices=[Serial(tmp_path / "missing", **options)])


def test_the_command_line_reports_a_missing_port_in_one_line(tmp_path, capsys):
    url = f"serial://{tmp_path}/none?to_port=power"
    assert main(["run", heater.__file__, "--device", url]) == 3
    [line] = capsys.readouterr().err.splitlines()
    assert "cannot open it: No such file or directory. List the ports" in line
