import contextlib
import getpass
import os
import shutil
import subprocess

import pytest

import devsio as ds
from devsio.devices import Mqtt
from tests.devices.rig import free_port, line_from, process, python, relay, rig, until_listening

pytestmark = pytest.mark.needs("mosquitto")
HOST = "127.0.0.1"


@contextlib.asynccontextmanager
async def broker(folder, port, *settings):
    lines = [f"user {getpass.getuser()}", f"listener {port} {HOST}"]
    (folder / "broker.conf").write_text(
        "\n".join([*lines, *(settings or ["allow_anonymous true"])])
    )
    program = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")
    with process([program, "-c", folder / "broker.conf"], stderr=subprocess.DEVNULL):
        await until_listening(port)
        yield


PEER = """
    import sys
    import paho.mqtt.client as mqtt

    def on_subscribe(client, *_):
        for topic, payload in [("other", "1"), ("room/a/t", "{bad"), ("room/a/t", "21.5")]:
            client.publish(topic, payload, qos=1)

    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
    client.on_connect = lambda client, *_: client.subscribe("heater/#", 1)
    client.on_subscribe = on_subscribe
    client.on_message = lambda _, __, message: print(message.topic, message.payload.decode())
    client.connect("127.0.0.1", int(sys.argv[1]))
    client.loop_forever()
"""


@pytest.mark.parametrize("qos", [0, 1, 2])
async def test_talks_to_another_client_and_flushes_before_the_safe_state(tmp_path, qos):
    port = free_port()
    device = Mqtt(
        HOST,
        port,
        to_port={"room/+/t": "rx"},
        from_port={"tx": "heater/power"},
        payload="json",
        qos=qos,
        safe_state=[{"on": False}],
    )
    async with broker(tmp_path, port):
        with contextlib.ExitStack() as stack:
            async with rig(device) as model:
                peer = stack.enter_context(process(python(PEER, port)))
                assert await model.next() == ("rx", 21.5)
                for number in range(50):
                    model.send("tx", number)
            heard = [await line_from(peer) for _ in range(51)]
    assert heard == [f"heater/power {value}" for value in [*range(50), '{"on":false}']]
    assert (model.status.sent, model.status.malformed, model.status.dropped) == (51, 1, 0)


async def test_subscribes_again_after_the_broker_restarts(tmp_path):
    port = free_port()
    ports = {"to_port": "rx", "from_port": {"tx": "rx"}, "status_port": "link"}
    async with rig(Mqtt(HOST, port, reconnect=0.02, **ports)) as model:
        for word in ("first", "second"):
            assert await model.next() == ("link", False)
            model.send("tx", word)
            async with broker(tmp_path, port):
                assert await model.take(2) == [("link", True), ("rx", word)]


@pytest.mark.needs("mosquitto_passwd", "openssl")
async def test_credentials_and_tls(tmp_path):
    port = free_port()
    key, cert, users = (str(tmp_path / name) for name in ("key.pem", "cert.pem", "users"))
    for command in (
        f"mosquitto_passwd -b -c {users} rig sesame",
        f"openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 "
        f"-subj /CN=test -addext subjectAltName=IP:{HOST} -keyout {key} -out {cert}",
    ):
        subprocess.run(command.split(), check=True, capture_output=True)
    settings = [f"certfile {cert}", f"keyfile {key}", f"cafile {cert}", "require_certificate true"]

    def device(**changes):
        options = {"username": "rig", "password": "sesame", "ca_file": cert, "tls": True}
        options |= {"cert_file": cert, "key_file": key, "payload": "bytes", **changes}
        return Mqtt(HOST, port, to_port="rx", from_port={"tx": "rx"}, **options)

    assert "sesame" not in repr(device()) + str(device())
    async with broker(tmp_path, port, *settings, f"password_file {users}"):
        async with rig(device()) as model:
            model.send("tx", b"\xff")
            assert await model.next() == ("rx", b"\xff")
        for changes, message in [
            ({"password": "wrong"}, "Not authorized"),
            ({"ca_file": None}, "certificate verify failed"),
            ({"ca_file": users}, "cannot load the TLS files"),
        ]:
            with pytest.raises(ds.DeviceError, match=message):
                async with rig(device(**changes)):
                    pass


def test_mistakes():
    with pytest.raises(ds.DeviceError, match="cannot connect to the broker"):
        ds.run(relay(), devices=[Mqtt(HOST, free_port(), to_port="rx")])
    with pytest.raises(ds.DeviceError, match="wildcard"):
        ds.run(relay(), devices=[Mqtt(HOST, free_port(), from_port={"tx": "a/#"})])
