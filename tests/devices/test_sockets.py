import socket

import pytest
import trio

import devsio as ds
from devsio.devices import JsonLines, LengthPrefix, Raw, TcpClient, TcpServer, Udp
from tests.devices.rig import free_port, line_from, process, python, relay, rig, until

SERVER = """
    import socket, sys
    server = socket.create_server(("127.0.0.1", int(sys.argv[1])))
    print(server.getsockname()[1])
    while True:
        client, _ = server.accept()
        with client, client.makefile("rb") as lines:
            for line in lines:
                print(line.decode().strip())
                if line == b"hang up\\n":
                    break
                if line == b"flood\\n":
                    client.sendall(b"".join(b"%d\\n" % n for n in range(3000)))
                client.sendall(line.upper())
"""


async def test_client_flushes_everything_and_then_the_safe_state(monkeypatch):
    monkeypatch.setattr("devsio.devices.tcp._GOODBYE", 30)
    with process(python(SERVER, 0)) as server:
        port = int(await line_from(server))
        async with rig(TcpClient("127.0.0.1", port, safe_state="off")) as model:
            model.send("tx", "ping")
            assert await model.next() == ("rx", "PING")
            for number in range(100):
                model.send("tx", number)
        heard = [await line_from(server) for _ in range(102)]
    assert heard == ["ping", *map(str, range(100)), "off"]


async def test_a_flood_is_held_up_and_not_lost():
    with process(python(SERVER, 0)) as server:
        port = int(await line_from(server))
        async with rig(TcpClient("127.0.0.1", port, queue_size=10)) as model:
            model.send("tx", "flood")
            assert await model.take(3000) == [("rx", str(number)) for number in range(3000)]


async def test_client_waits_for_its_server_and_reconnects():
    port = free_port()
    async with rig(TcpClient("127.0.0.1", port, reconnect=0.02, status_port="link")) as model:
        assert await model.next() == ("link", False)
        with process(python(SERVER, port)):
            assert await model.next() == ("link", True)
            model.send("tx", "hang up")
            assert await model.take(2) == [("link", False), ("link", True)]
            model.send("tx", "again")
            assert await model.next() == ("rx", "AGAIN")


async def test_a_silent_link_is_reopened():
    with process(python(SERVER, 0)) as server:
        port = int(await line_from(server))
        device = TcpClient("127.0.0.1", port, reconnect=0.01, silence=0.05, status_port="link")
        async with rig(device) as model:
            assert await model.take(3) == [("link", True), ("link", False), ("link", True)]
    assert "nothing was heard for 0.05 s" in model.status.problem


def test_a_refused_connection_and_a_taken_port_are_errors():
    with pytest.raises(ds.DeviceError, match=r"cannot connect to 127\.0\.0\.1.*refused"):
        ds.run(relay(), devices=[TcpClient("127.0.0.1", free_port())])
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(ds.DeviceError, match="cannot listen"):
            ds.run(relay(), devices=[TcpServer(port)])


CLIENT = """
    import socket, sys
    client = socket.create_connection(("127.0.0.1", int(sys.argv[1])))
    client.sendall(b'{"from": "%s"}\\n' % sys.argv[2].encode())
    for line in client.makefile("r"):
        print(line.strip())
"""


async def test_server_is_on_loopback_and_serves_several_clients():
    device = TcpServer(0, framing=JsonLines(), status_port="link", safe_state=[None])
    async with rig(device) as model:
        host, port = model.status.address
        assert host == "127.0.0.1"
        model.send("tx", "waiting")
        with process(python(CLIENT, port, "a")) as first:
            assert await model.take(3) == [("link", False), ("link", True), ("rx", {"from": "a"})]
            assert await line_from(first) == '"waiting"'
            with process(python(CLIENT, port, "b")) as second:
                assert await model.next() == ("rx", {"from": "b"})
                model.send("tx", [1])
                assert [await line_from(first), await line_from(second)] == ["[1]", "[1]"]
        assert await model.next() == ("link", False)
        last = await trio.open_tcp_stream(host, port)
        assert await model.next() == ("link", True)
    async with last:
        assert await last.receive_some() == b"null\n"


async def test_a_server_that_nobody_joins_ends_at_once_and_says_what_was_lost():
    async with rig(TcpServer(0)) as model:
        model.send("tx", 1)
        model.send("tx", 2)
    assert (model.status.sent, model.status.dropped) == (0, 2)


async def test_a_client_that_stops_reading_does_not_hold_up_the_others(monkeypatch):
    monkeypatch.setattr("devsio.devices.tcp._STALL", 0.5)
    device = TcpServer(0, framing=LengthPrefix(4, max_size=2**21), max_clients=2)
    async with rig(device) as model:
        streams = [await trio.open_tcp_stream(*model.status.address) for _ in range(3)]
        async with streams[0], streams[1] as reader, streams[2] as extra:
            assert await extra.receive_some() == b""
            for _ in range(24):
                model.send("tx", bytes(2**20 - 4))
            size = 0
            while size < 24 * 2**20:
                size += len(await reader.receive_some(2**20))
            assert "stopped reading" in model.status.problem


async def test_udp_answers_whoever_spoke_last():
    peer = """
        import socket, sys
        peer = socket.socket(type=socket.SOCK_DGRAM)
        for data in (b"a\\nb", b"\\xff", b"c\\n"):
            peer.sendto(data, ("127.0.0.1", int(sys.argv[1])))
        while True:
            print(peer.recv(100))
    """
    async with rig(Udp()) as model:
        assert model.status.address[0] == "127.0.0.1"
        model.send("tx", "to nobody")
        await until(lambda: model.status.dropped == 1)
        with process(python(peer, model.status.address[1])) as child:
            assert await model.take(3) == [("rx", "a"), ("rx", "b"), ("rx", "c")]
            model.send("tx", "hello")
            assert await line_from(child) == r"b'hello\n'"
    assert model.status.malformed == 1


async def test_udp_to_a_fixed_address():
    with trio.socket.socket(type=socket.SOCK_DGRAM) as peer:
        await peer.bind(("127.0.0.1", 0))
        async with rig(Udp(send_to=peer.getsockname(), framing=Raw(), safe_state=b"\0")) as model:
            model.send("tx", bytes(65_530))
            model.send("tx", b"\1\2")
        assert [await peer.recv(9), await peer.recv(9)] == [b"\1\2", b"\0"]
    assert "too long for a datagram" in model.status.problem
