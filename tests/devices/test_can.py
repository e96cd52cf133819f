import contextlib
import gc

import pytest

import devsio as ds
from devsio.devices import Can, CanFrame
from tests.devices.rig import line_from, process, python, relay, rig

# An slcan adapter on a socket, written from the protocol and not with python-can.
ADAPTER = r"""
    import socket
    server = socket.create_server(("127.0.0.1", 0))
    print(server.getsockname()[1])
    client, _ = server.accept()
    for line in client.makefile("r", newline="\r"):
        if line[0] in "tT":
            print(line.strip())
        if line.startswith("t321"):
            client.sendall(b"tXYZ1\rt7FF0\rT1ABCDEF01AA\rt1232BEEF\r")
        if line.startswith("t666"):
            break
"""


@contextlib.asynccontextmanager
async def adapter(**options):
    with process(python(ADAPTER)) as child:
        url = f"socket://127.0.0.1:{await line_from(child)}"
        yield child, Can(url, "slcan", bitrate=500_000, options={"sleep_after_open": 0}, **options)


async def test_a_lone_port_carries_whole_frames():
    async with adapter(safe_state=CanFrame(0x12345, b"\0")) as (child, device):
        async with rig(device) as model:
            model.send("tx", CanFrame(0x321, b"\1\2"))
            assert [frame for _, frame in await model.take(3)] == [
                CanFrame(0x7FF),
                CanFrame(0x1ABCDEF0, b"\xaa", extended=True),
                CanFrame(0x123, b"\xbe\xef"),
            ]
        assert [await line_from(child), await line_from(child)] == ["t32120102", "T00012345100"]
    assert model.status.malformed == 1


# python-can and pyserial both skip closing a socket whose other end has gone.
@pytest.mark.filterwarnings("ignore::ResourceWarning")
async def test_ports_bound_to_ids_carry_data_and_a_lost_adapter_is_reported():
    ports = {"to_port": {0x123: "rx"}, "from_port": {"tx": 0x321, "end": 0x666}}
    async with (
        adapter(**ports, parse=int.from_bytes, status_port="link") as (_, device),
        rig(device, outputs=["tx", "end"]) as model,
    ):
        model.send("tx", b"")
        assert await model.take(2) == [("link", True), ("rx", 0xBEEF)]
        model.send("end", b"")
        assert await model.next() == ("link", False)
    gc.collect()


def test_mistakes():
    for make in (lambda: CanFrame(2**29), lambda: CanFrame(1, bytes(9)), lambda: CanFrame(1, 3)):
        with pytest.raises(ds.UsageError, match="CAN"):
            make()
    with pytest.raises(ds.DeviceError, match="a CAN id is a number"):
        ds.run(relay(), devices=[Can("x", "virtual", to_port=["rx"])])
    with pytest.raises(ds.DeviceError, match="slcann"):
        ds.run(relay(), devices=[Can("x", "slcann")])
