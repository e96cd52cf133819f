"""MQTT, through paho-mqtt and its network thread."""

from __future__ import annotations

import contextlib
import json
import socket
import ssl
from collections.abc import AsyncIterator, Callable
from typing import Any, Literal

import attrs
import trio

from devsio.devices.base import Connection, Device, Disconnected, Session
from devsio.devices.binding import Binding, PortSpec
from devsio.devices.codec import MAX_SIZE
from devsio.devices.threads import opened_in_thread
from devsio.errors import UsageError
from devsio.extras import require
from devsio.realtime.checks import counting, one_of, port_number

__all__ = ["Mqtt"]

_IN_FLIGHT = 20  # paho's own queue has no bound, so the rest wait in ours


class _TidySocket(ssl.SSLSocket):
    """paho forgets a socket whose handshake failed, and each retry would leak another."""

    def do_handshake(self, block: bool = False) -> None:
        try:
            super().do_handshake(block)
        except OSError:
            self.close()
            raise


def _listed(spec: PortSpec) -> PortSpec:
    return [spec] if isinstance(spec, str) else spec


@attrs.frozen(eq=False)
class Mqtt(Device):
    """A client of an MQTT broker, with ``to_port={filter: port}`` and ``from_port={port: topic}``.

    A port given by name alone uses its name as the topic.
    """

    host: str
    port: int | None = attrs.field(default=None, validator=attrs.validators.optional(port_number))
    to_port: PortSpec = attrs.field(default=None, kw_only=True, converter=_listed)
    from_port: PortSpec = attrs.field(default=None, kw_only=True, converter=_listed)
    payload: Literal["text", "json", "bytes"] = attrs.field(
        default="text", kw_only=True, validator=one_of("text", "json", "bytes")
    )
    qos: int = attrs.field(default=0, kw_only=True, validator=one_of(0, 1, 2))
    retain: bool = attrs.field(default=False, kw_only=True)
    client_id: str = attrs.field(default="", kw_only=True)
    keepalive: int = attrs.field(default=30, kw_only=True, validator=counting)
    max_size: int = attrs.field(default=MAX_SIZE, kw_only=True, validator=counting)
    username: str | None = attrs.field(default=None, kw_only=True)
    password: str | None = attrs.field(default=None, kw_only=True, repr=False)
    tls: bool | ssl.SSLContext = attrs.field(default=False, kw_only=True)
    ca_file: str | None = attrs.field(default=None, kw_only=True)
    cert_file: str | None = attrs.field(default=None, kw_only=True)
    key_file: str | None = attrs.field(default=None, kw_only=True)

    @property
    def _secure(self) -> bool:
        return bool(self.tls or self.ca_file or self.cert_file)

    @property
    def _port(self) -> int:
        return self.port or (8883 if self._secure else 1883)

    def _label(self) -> str:
        return f"mqtt {self.host}:{self._port}"

    def _check(self, binding: Binding) -> None:
        if self.password is not None and self.username is None:
            raise UsageError("a password needs a username")
        for topic in [*binding.inbound, *binding.outbound.values()]:
            if not isinstance(topic, str) or not topic:
                raise UsageError(f"a topic is a string that is not empty, not {topic!r}")
        for port, topic in binding.outbound.items():
            if "#" in topic or "+" in topic:
                raise UsageError(f"port {port!r} cannot publish to {topic!r}: it has a wildcard")

    def _pack(self, tag: Any, value: Any) -> tuple[str, bytes]:
        if self.payload == "json":
            value = json.dumps(value, separators=(",", ":"), allow_nan=False)
        if isinstance(value, bytes | bytearray):
            return tag, bytes(value)
        if self.payload == "bytes":
            raise TypeError(f"payload='bytes' carries bytes, not {type(value).__name__}")
        return tag, str(value).encode()

    def _unpack(self, data: bytes) -> Any:
        if len(data) > self.max_size:
            raise ValueError(f"it is longer than max_size, {self.max_size} bytes")
        if self.payload == "bytes":
            return data
        return json.loads(data) if self.payload == "json" else data.decode()

    def _tls_context(self) -> ssl.SSLContext:
        if isinstance(self.tls, ssl.SSLContext):
            return self.tls
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
            if self.cert_file is not None:
                context.load_cert_chain(self.cert_file, self.key_file)
        except OSError as error:
            files = [str(f) for f in (self.ca_file, self.cert_file, self.key_file) if f]
            raise UsageError(f"cannot load the TLS files {files}: {error}") from error
        context.sslsocket_class = _TidySocket
        return context

    @contextlib.asynccontextmanager
    async def _connect(self, session: Session) -> AsyncIterator[Connection]:
        client = _Client(self, session)
        async with opened_in_thread(client.open, _Client.close):
            await client.until(lambda: client.ready)
            yield client


class _Client:
    """Methods named ``_on_*`` run in paho's thread."""

    def __init__(self, device: Mqtt, session: Session) -> None:
        self.ready = False
        self._device = device
        self._session = session
        self._paho = require("paho.mqtt.client", "mqtt")
        self._token = trio.lowlevel.current_trio_token()
        self._waiting = trio.lowlevel.ParkingLot()
        self._lost: str | None = None
        self._published = self._confirmed = 0
        self._client = client = self._paho.Client(
            self._paho.CallbackAPIVersion.VERSION2, device.client_id, reconnect_on_failure=False
        )
        client.on_connect = self._on_connect
        client.on_subscribe = self._on_subscribe
        client.on_message = self._on_message
        client.on_publish = self._on_publish
        client.on_disconnect = self._on_disconnect

    def open(self) -> _Client:
        device, client = self._device, self._client
        client.connect_timeout = device.open_timeout
        if device.username is not None:
            client.username_pw_set(device.username, device.password)
        if device._secure:
            client.tls_set_context(device._tls_context())
        try:
            client.connect(device.host, device._port, device.keepalive)
        except OSError as error:
            raise Disconnected(f"cannot connect to the broker: {error}") from error
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.loop_start()
        return self

    def close(self) -> None:
        client = self._client
        client.disconnect()
        client.loop_stop()
        # paho closes its sockets only when it is freed, so it must not be left in a cycle with us.
        client.on_connect = client.on_subscribe = client.on_message = None
        client.on_publish = client.on_disconnect = None
        del self._client

    async def until(self, condition: Callable[[], bool]) -> None:
        while not condition():
            if self._lost is not None:
                unconfirmed, self._published = self._published - self._confirmed, self._confirmed
                self._session.link.status.sent -= unconfirmed
                self._session.link.report_dropped("the link broke with them under way", unconfirmed)
                raise Disconnected(self._lost)
            await self._waiting.park()

    async def read(self) -> None:
        await self.until(lambda: False)

    async def write(self, packet: tuple[str, bytes]) -> None:
        await self.until(lambda: self._published - self._confirmed < _IN_FLIGHT)
        self._published += 1
        self._client.publish(*packet, qos=self._device.qos, retain=self._device.retain)

    async def flush(self) -> None:
        await self.until(lambda: self._confirmed >= self._published)

    def _notify(self, lost: str | None = None) -> None:
        self._lost = self._lost or lost
        with contextlib.suppress(trio.RunFinishedError):
            self._token.run_sync_soon(self._waiting.unpark_all, idempotent=True)

    def _on_connect(self, client: Any, _: Any, flags: Any, reason: Any, properties: Any) -> None:
        if reason.is_failure:
            return self._notify(f"the broker refused the connection: {reason}")
        filters = [(topic, self._device.qos) for topic in self._session.binding.inbound]
        try:
            if filters:
                client.subscribe(filters)
        except ValueError as error:
            return self._notify(f"cannot subscribe to {[topic for topic, _ in filters]}: {error}")
        self.ready = not filters
        self._notify()

    def _on_subscribe(self, client: Any, _: Any, mid: Any, reasons: Any, properties: Any) -> None:
        answers = zip(self._session.binding.inbound, reasons, strict=False)
        refused = [topic for topic, reason in answers if reason.is_failure]
        self.ready = not refused
        self._notify(f"the broker refused the subscription to {refused}" if refused else None)

    def _on_message(self, client: Any, _: Any, message: Any) -> None:
        self._session.heard()
        try:
            topic, value = message.topic, self._device._unpack(message.payload)
        except (ValueError, RecursionError) as error:
            return self._session.link.report_malformed(f"{message.payload[:40]!r}: {error}")
        for pattern in self._session.binding.inbound:
            shared = pattern.split("/", 2)[-1] if pattern.startswith("$share/") else pattern
            if self._paho.topic_matches_sub(shared, topic):
                self._session.deliver(pattern, value)

    def _on_publish(self, *_: Any) -> None:
        self._confirmed += 1
        self._notify()

    def _on_disconnect(self, client: Any, _: Any, flags: Any, reason: Any, properties: Any) -> None:
        self._notify(f"the connection to the broker was lost ({reason})")
