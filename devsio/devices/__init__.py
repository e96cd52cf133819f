"""Ready-made devices for real-time runs, and the framings that they use.

Each loads its own optional library when it is opened.
"""

from devsio.devices.can import Can, CanFrame
from devsio.devices.framing import Cobs, Framing, JsonLines, LengthPrefix, Lines, Raw, Struct
from devsio.devices.keyboard import Keyboard
from devsio.devices.modbus import ModbusClient, ModbusServer
from devsio.devices.mqtt import Mqtt
from devsio.devices.process import Subprocess
from devsio.devices.serial import Serial
from devsio.devices.tcp import TcpClient, TcpServer
from devsio.devices.udp import Udp
from devsio.devices.urls import from_url

__all__ = [
    "Can",
    "CanFrame",
    "Cobs",
    "Framing",
    "JsonLines",
    "Keyboard",
    "LengthPrefix",
    "Lines",
    "ModbusClient",
    "ModbusServer",
    "Mqtt",
    "Raw",
    "Serial",
    "Struct",
    "Subprocess",
    "TcpClient",
    "TcpServer",
    "Udp",
    "from_url",
]
