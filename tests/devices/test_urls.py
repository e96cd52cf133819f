"""Only builds devices: nothing here is opened, except a child process in the last test."""

import attrs
import pytest
from hypothesis import given
from hypothesis import strategies as st

import devsio as ds
from devsio import devices as d
from devsio.devices.urls import _SCHEMES
from tests.devices.rig import PATIENT, relay


@pytest.mark.parametrize(
    ("url", "expected"),
    [
        ("/dev/ttyUSB0", d.Serial("/dev/ttyUSB0")),
        (
            "serial://COM3?baud=9600&rtscts&framing=crlf&safe_state=0&safe_state=BYE%26&parse=float",
            d.Serial(
                "COM3",
                9600,
                rtscts=True,
                framing=d.Lines("\r\n"),
                safe_state=["0", "BYE&"],
                parse=float,
            ),
        ),
        (
            "tcp://[::1]:50?framing=struct:<Bf&sync=aa55&to_port=1=a,0x10=b&reconnect=2s",
            d.TcpClient(
                "::1",
                50,
                framing=d.Struct("<Bf", sync=b"\xaa\x55"),
                to_port={1: "a", 16: "b"},
                reconnect=2,
            ),
        ),
        (
            "tcp-server://:50?framing=json&from_port=a,b&safe_state.a=false&reconnect",
            d.TcpServer(
                50,
                framing=d.JsonLines(),
                from_port=["a", "b"],
                safe_state={"a": False},
                reconnect=True,
            ),
        ),
        (
            "udp://:50?send_to=:51&framing=cobs&safe_state=00ff&to_port=",
            d.Udp(
                50,
                send_to=("127.0.0.1", 51),
                framing=d.Cobs(),
                safe_state=[b"\0\xff"],
                to_port=None,
            ),
        ),
        ("exec:python 'my file.py'", d.Subprocess(["python", "my file.py"])),
        (
            "keyboard:?to_port=space=go&stop_key=q",
            d.Keyboard(to_port={"space": "go"}, stop_key="q"),
        ),
        (
            "mqtts://me:p%40ss@localhost?to_port=a/+/#=rx&qos=1",
            d.Mqtt(
                "localhost",
                username="me",
                password="p@ss",
                tls=True,
                to_port={"a/+/#": "rx"},
                qos=1,
            ),
        ),
        (
            "can://can0?from_port=tx=0x12&options.fd=true&safe_state=00",
            d.Can("can0", from_port={"tx": 18}, options={"fd": True}, safe_state=[b"\0"]),
        ),
        (
            "modbus://localhost?to_port=holding:0:int16=rx&period=20ms&unit=3",
            d.ModbusClient("localhost", to_port={"holding:0:int16": "rx"}, period=0.02, unit=3),
        ),
        ("modbus-rtu:///dev/ttyS0?baud=19200", d.ModbusClient("/dev/ttyS0", baud=19200)),
        ("modbus-server://5020", d.ModbusServer(5020)),
    ],
    ids=range(12),
)
def test_a_url_means_the_same_as_the_call(url, expected):
    device = d.from_url(url)
    assert type(device) is type(expected)
    assert attrs.asdict(device, recurse=False) == attrs.asdict(expected, recurse=False)


def test_the_examples_in_error_messages_are_valid():
    for kind, _, example in _SCHEMES.values():
        assert type(d.from_url(example)) is kind


def test_a_password_can_come_from_the_environment(monkeypatch):
    monkeypatch.setenv("BROKER_PASSWORD", "sesame")
    assert d.from_url("mqtt://me@localhost?password_env=BROKER_PASSWORD").password == "sesame"


@pytest.mark.parametrize(
    ("url", "message"),
    [
        ("serail://x", "Did you mean 'serial'"),
        ("serial://x?boud=1", "Did you mean 'baud'"),
        ("serial://x?baud=fast", "'baud' has a bad value"),
        ("serial://x?baud=1&baud=2", "twice"),
        ("serial://x?parse=eval", "'parse' has a bad value"),
        ("serial://x?framing=struct", "framing=struct:<Hf"),
        ("serial://x?silence=-1", "silence must be a time"),
        ("tcp://localhost", "gives no port"),
        ("tcp://localhost:99999", "0 to 65535"),
        ("udp://:1?send_to=localhost", "port number"),
    ],
)
def test_bad_urls(url, message):
    with pytest.raises(ds.UsageError, match=message):
        d.from_url(url)


OPTIONS = sorted({field.name for kind, *_ in _SCHEMES.values() for field in attrs.fields(kind)})


@given(
    st.sampled_from(list(_SCHEMES)),
    st.sampled_from(["", "//x:1", "//:", "'"]),
    st.dictionaries(
        st.sampled_from([*OPTIONS, "sync", "options.a", "parse.a", "safe_state.a"]),
        st.text("a1=,:-%", max_size=4),
        max_size=3,
    ),
)
def test_any_url_gives_a_device_or_a_usage_error(scheme, target, options):
    query = "&".join(f"{name}={value}" for name, value in options.items())
    try:
        device = d.from_url(f"{scheme}:{target}?{query}")
    except ds.UsageError:
        return
    assert type(device) is _SCHEMES[scheme][0]


def test_a_device_from_a_url_runs():
    device = d.from_url("exec:seq 2?from_port=&parse=int")
    assert [e.value for e in ds.run(relay(), realtime=PATIENT, devices=[device]).outputs] == [1, 2]
