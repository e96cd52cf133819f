import os
import signal
import subprocess
import termios

import pytest
import trio

import devsio as ds
from devsio.devices import Keyboard, Subprocess
from devsio.devices.binding import Binding
from tests.devices.rig import PATIENT, process, python, relay, rig


async def test_a_child_gets_its_safe_state_and_then_end_of_file(tmp_path):
    child = """
        import os, sys
        heard = []
        for line in sys.stdin:
            heard.append(line)
            print(os.environ["GREETING"], line, end="")
        open("heard", "w").writelines(heard)
    """
    device = Subprocess(python(child), cwd=tmp_path, env={"GREETING": "hi"}, safe_state="off")
    async with rig(device) as model:
        model.send("tx", "you")
        assert await model.next() == ("rx", "hi you")
    assert (tmp_path / "heard").read_text() == "you\noff\n"


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_to_the_whole_group_still_leaves_the_child_safe(tmp_path, number):
    program = """
        import devsio as ds

        @ds.atomic
        async def model(rx: ds.In, tx: ds.Out):
            tx.send("on")
            print(await rx.receive())

        ds.run(model(), devices=[ds.devices.Subprocess("tee heard", safe_state="off")])
    """
    options = {"cwd": tmp_path, "stderr": subprocess.DEVNULL, "start_new_session": True}
    with process(python(program), **options) as child:
        assert child.stdout.readline() == "on\n"
        os.killpg(child.pid, number)  # as a terminal does for Ctrl-C
        assert child.wait() != 0
    assert (tmp_path / "heard").read_text() == "on\noff\n"


def test_a_child_that_is_done_lets_the_run_end():
    result = ds.run(relay(), realtime=PATIENT, devices=[Subprocess("seq 3", from_port=None)])
    assert [event.value for event in result.outputs] == ["1", "2", "3"]


@pytest.mark.parametrize(
    ("command", "message"),
    [(["sh", "-c", "exit 3"], "exited with status 3"), ("no-such-program", "no-such-program")],
)
def test_a_child_that_fails_is_an_error(command, message):
    with pytest.raises(ds.DeviceError, match=message):
        ds.run(relay(), realtime=PATIENT, devices=[Subprocess(command)])


async def test_a_child_is_restarted_on_request():
    async with rig(Subprocess(["sh", "-c", "echo up; exit 1"], reconnect=0.01)) as model:
        assert await model.take(2) == [("rx", "up")] * 2


async def test_a_stubborn_child_is_killed(monkeypatch):
    monkeypatch.setattr("devsio.devices.process._PATIENCE", 0.2)
    async with rig(Subprocess(["sh", "-c", "trap '' TERM; echo up; sleep 100"])) as model:
        await model.next()
    with pytest.raises(ProcessLookupError):
        os.kill(model.status.address, 0)


@pytest.fixture
def terminal():
    far, near = os.openpty()
    yield far, near
    os.close(far)
    os.close(near)


async def test_keys_arrive_without_enter_and_the_terminal_is_put_back(terminal):
    far, near = terminal
    before = termios.tcgetattr(near)
    async with rig(Keyboard(fd=near), ["key"]) as model:
        assert termios.tcgetattr(near)[3] & (termios.ISIG | termios.ECHO) == termios.ISIG
        os.write(far, "a \x1b[Aé".encode()[:-1])
        assert [key for _, key in await model.take(3)] == ["a", "space", "up"]
        os.write(far, "é\n".encode()[1:])
        assert [key for _, key in await model.take(2)] == ["é", "enter"]
    assert termios.tcgetattr(near) == before


async def test_keys_can_go_to_their_own_ports_and_end_the_run(terminal):
    far, near = terminal
    device = Keyboard(fd=near, to_port={"b": "rx", "space": "rx"}, stop_key="q")
    async with ds.open_simulation(relay(), realtime=PATIENT, devices=[device]) as sim:
        os.write(far, b"xb qb")
        with trio.fail_after(60):
            result = await sim.run()
    assert ([event.value for event in result.outputs], result.stopped) == (["b", "space"], True)


def test_keys_from_a_file(tmp_path):
    (tmp_path / "keys").write_text("ab")
    with open(tmp_path / "keys") as keys:
        device = Keyboard(fd=keys.fileno(), to_port="rx")
        result = ds.run(relay(), realtime=PATIENT, devices=[device])
    assert [event.value for event in result.outputs] == ["a", "b"]


def test_an_unknown_key_name():
    with pytest.raises(ds.DeviceError, match="Did you mean 'space'"):
        ds.run(relay(), devices=[Keyboard(to_port={"spce": "rx"})])


@pytest.mark.parametrize("options", [{"parse": int}, {"to_port": None}])
def test_the_reply_to_a_safe_state_is_no_fault(options, caplog):
    class Patient(Subprocess):
        async def __call__(self, link, *, task_status):
            await super().__call__(link, task_status=task_status)
            binding = Binding(self, link)  # as if the echo had won the race with the closing
            assert binding.route(None, "bye") is None
            link.report_malformed("half a line")

    @ds.atomic
    async def idle(rx: ds.In, tx: ds.Out):
        ds.stop()

    [status] = ds.run(idle(), devices=[Patient("cat", safe_state="bye", **options)]).devices
    assert (status.sent, status.malformed, status.dropped, caplog.messages) == (1, 0, 0, [])
