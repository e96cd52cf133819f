import contextlib
import subprocess

import pytest
import trio
from hypothesis import given
from hypothesis import strategies as st

import devsio as ds
from devsio.devices import ModbusClient, ModbusServer
from devsio.devices.registers import Point, blocks
from tests.devices.rig import free_port, line_from, process, python, relay, rig, until_listening

HOST = "127.0.0.1"
PLC = """
    import sys
    from pymodbus.server import StartTcpServer
    from pymodbus.simulator import DataType, SimData, SimDevice

    def show(sending, pdu):
        if not sending and pdu.function_code in (5, 6, 16):
            print(pdu.address, list(pdu.registers or pdu.bits[:1]))
        return pdu

    tables = (
        [SimData(0, values=[False] * 16, datatype=DataType.BITS)],
        [SimData(0, values=[False, True] * 8, datatype=DataType.BITS)],
        [SimData(0, values=[7, 0, 0], datatype=DataType.REGISTERS)],
        [
            SimData(0, values=-2, datatype=DataType.INT16),
            SimData(1, values=1.5, datatype=DataType.FLOAT32),
        ],
    )
    address = "127.0.0.1", int(sys.argv[1])
    StartTcpServer(SimDevice(1, tables), address=address, framer=sys.argv[2], trace_pdu=show)
"""


@contextlib.asynccontextmanager
async def plc(framer="socket"):
    port = free_port()
    with process(python(PLC, port, framer), stderr=subprocess.DEVNULL) as child:
        await until_listening(port)
        yield child, port


@pytest.mark.parametrize("framer", ["socket", "rtu"])
async def test_client_polls_and_writes_a_pymodbus_server(framer):
    reads = {"holding:0": "a", "input:0:int16": "b", "input:1:float32": "c", "discrete:1": "d"}
    writes = {"set": "holding:0", "pump": "coil:3", "flow": "holding:1:float32"}
    options = {"to_port": reads, "from_port": writes, "period": 0.01, "timeout": 30}
    options["safe_state"] = {"pump": False}
    async with plc(framer) as (child, port):
        if framer == "rtu":
            device = ModbusClient(f"socket://{HOST}:{port}", baud=115200, **options)
        else:
            device = ModbusClient(HOST, port, **options)
        async with rig(device, list("abcd"), list(writes)) as model:
            assert await model.take(4) == [("a", 7), ("b", -2), ("c", 1.5), ("d", True)]
            model.send("set", 9)
            assert await model.next() == ("a", 9)  # and nothing that has not changed
            model.send("flow", 1.0)
            await trio.sleep(0.01)
            model.send("pump", True)
        heard = [await line_from(child) for _ in range(4)]
    assert heard == ["0 [9]", f"1 [{0x3F80}, 0]", "3 [True]", "3 [False]"]


async def test_client_reports_a_refused_address_and_a_lost_server():
    async with plc() as (child, port):
        with pytest.raises(ds.DeviceError, match="address 900, with exception code 2"):
            async with rig(ModbusClient(HOST, port, to_port={"holding:900": "rx"}, timeout=30)):
                await trio.sleep_forever()
        options = {"status_port": "link", "every_poll": True, "period": 0.01, "timeout": 30}
        async with rig(ModbusClient(HOST, port, to_port={"holding:0": "rx"}, **options)) as model:
            assert await model.take(3) == [("link", True), ("rx", 7), ("rx", 7)]
            child.kill()
            while (message := await model.next()) != ("link", False):
                assert message == ("rx", 7)


def plant(**options):
    device = ModbusServer(
        0,
        to_port={"coil:0": "pump", "holding:4:float32": "target"},
        from_port={"level": "input:0:float32", "alarm": "discrete:2", "count": "holding:0:int16"},
        **options,
    )
    return rig(device, ["pump", "target"], ["level", "alarm", "count"])


@pytest.mark.needs("mbpoll")
@pytest.mark.parametrize(("order", "flag"), [("big", "-B"), ("little", "")])
async def test_server_is_polled_by_mbpoll(order, flag):
    async with plant(word_order=order) as model:

        async def mbpoll(options, *values):
            words = f"mbpoll -0 -1 -o 10 {flag} -p {model.status.address[1]} {options} {HOST}"
            done = await trio.run_process(
                [*words.split(), *values],
                capture_stdout=True,
                stderr=subprocess.STDOUT,
                check=False,
            )
            return " ".join(done.stdout.decode().split())

        model.send("level", 21.25)
        model.send("alarm", True)
        model.send("count", -3)
        assert "Written 1" in await mbpoll("-t 0 -r 0", "1")
        assert "Written 1" in await mbpoll("-t 4:float -r 4", "2.5")
        assert await model.take(2) == [("pump", True), ("target", 2.5)]
        assert "[0]: 21.25" in await mbpoll("-t 3:float -r 0")
        assert "[2]: 1" in await mbpoll("-t 1 -r 2")
        assert "(-3)" in await mbpoll("-t 4 -r 0")
        assert "Illegal data address" in await mbpoll("-t 4 -r 1")
        assert "Illegal data address" in await mbpoll("-t 4 -r 0", "5")  # that one is the model's


async def test_server_stays_until_a_pymodbus_client_has_seen_the_safe_state(monkeypatch):
    monkeypatch.setattr("devsio.devices.modbus._LAST_POLL", 30)
    client = """
        import sys, time
        from pymodbus.client import ModbusTcpClient
        client = ModbusTcpClient("127.0.0.1", port=int(sys.argv[1]))
        client.write_coil(0, True)
        while not client.read_discrete_inputs(2).bits[0]:
            time.sleep(0.05)
        print("alarm")
    """
    with contextlib.ExitStack() as stack:
        async with plant(safe_state={"alarm": True}) as model:
            child = stack.enter_context(process(python(client, model.status.address[1])))
            assert await model.next() == ("pump", True)
        assert await line_from(child) == "alarm"


async def test_server_answers_bad_requests_as_the_standard_says():
    async with plant() as model, await trio.open_tcp_stream(*model.status.address) as stream:
        for request, reply in [("2b0e0100", "ab01"), ("0300", "8303"), ("0300000000", "8303")]:
            await stream.send_all(bytes.fromhex(f"0007 0000 {len(request) // 2 + 1:04x} 01"))
            await stream.send_all(bytes.fromhex(request))
            assert await stream.receive_some() == bytes.fromhex(f"0007 0000 0003 01 {reply}")
        await stream.send_all(b"GET / HTTP/1.1\r\n")
        assert await stream.receive_some() == b""
    assert model.status.malformed == 2


@given(
    st.lists(st.tuples(st.sampled_from(["holding", "input"]), st.integers(0, 12), st.booleans()))
)
def test_reads_cover_exactly_the_points_and_split_none(chosen):
    points = [Point.parse(f"{t}:{a}{':float32' * wide}", "big") for t, a, wide in chosen]
    spans = blocks(points, longest=4)
    wanted = {(point.table, address) for point in points for address in point.addresses}
    assert {(table, address) for table, span in spans for address in span} == wanted
    assert all(len(span) <= 4 for _, span in spans)
    for point in points:
        assert any(t == point.table and set(point.addresses) <= set(span) for t, span in spans)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"to_port": "rx"}, "not a Modbus point"),
        ({"to_port": {"holding:65535:int32": "rx"}}, "not a Modbus point"),
        ({"from_port": {"tx": "input:0"}}, "cannot write 'input:0'"),
        ({"from_port": {"tx": "holding:0"}, "safe_state": [-1]}, "does not fit uint16"),
        ({"to_port": {"coil:0": "rx"}}, "cannot connect"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(ds.DeviceError, match=message):
        ds.run(relay(), devices=[ModbusClient(HOST, free_port(), **options)])
