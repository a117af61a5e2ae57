"""Reads a vehicle's parameters, and judges them. It sends only heartbeats and requests to read."""

import math
import struct
import time
from collections.abc import Iterator
from contextlib import closing
from typing import Any, NamedTuple

from pymavlink.dialects.v20 import common

from glowtrack.streams.address import StreamUrl, parse_url
from glowtrack.streams.autopilots import AUTOPILOTS, Autopilot
from glowtrack.streams.mavlink import Mavlink, frame_of, origin_of
from glowtrack.streams.vehicle import Vehicle, is_autopilot

HEARTBEAT_WAIT_S = 6.0  # PX4 takes no client from the network in its first 3 s
ROUNDS, ROUND_S = 6, 0.25
REQUEST_GAP_S = 0.01  # a radio link and the autopilot have short queues


class Verdict(NamedTuple):
    autopilot: str
    right: list[str]
    absent: list[str]  # parameters that not every build has, and that got no answer
    faults: list[str]


def check(text: str) -> Verdict:
    url = parse_url(text)
    if url.scheme != "mavlink" or not url.values("autopilot"):
        raise url.error("give the vehicle's mavlink:// URL, with autopilot=px4 or autopilot=ardupilot.")
    url.check_options(Mavlink.OPTIONS)
    frame_of(url)  # what the stream would refuse is refused here too
    origin_of(url)
    with closing(Vehicle(url)) as vehicle:
        assert vehicle.autopilot
        component = _greet(url, vehicle, vehicle.autopilot)
        return _judge(vehicle.autopilot, _read(vehicle, vehicle.autopilot, component))


def _listen(vehicle: Vehicle, message: int, seconds: float) -> Iterator[Any]:
    deadline_s = time.monotonic() + seconds
    while time.monotonic() < deadline_s:
        time.sleep(0.002)
        yield from vehicle.exchange([message])


def _greet(url: StreamUrl, vehicle: Vehicle, autopilot: Autopilot) -> int:
    """The autopilot's component id."""
    others = set()
    for heartbeat in filter(is_autopilot, _listen(vehicle, common.MAVLINK_MSG_ID_HEARTBEAT, HEARTBEAT_WAIT_S)):
        if heartbeat.get_srcSystem() != vehicle.system:
            others.add(heartbeat.get_srcSystem())
        elif heartbeat.autopilot == autopilot.kind:
            return int(heartbeat.get_srcComponent())
        else:
            title = next((each.title for each in AUTOPILOTS.values() if each.kind == heartbeat.autopilot), "neither")
            raise url.error(f"of PX4 and ArduPilot, the vehicle runs {title}. Correct the autopilot option.")
    if others:
        options = " or ".join(f"system={system}" for system in sorted(others))
        raise url.error(f"system {vehicle.system} is not there. Add {options}.")
    raise url.error("no vehicle answers. Check the address, or restart PX4, which answers only its first client.")


def _read(vehicle: Vehicle, autopilot: Autopilot, component: int) -> dict[str, float]:
    values: dict[str, float] = {}

    def collect(seconds: float) -> None:
        for answer in _listen(vehicle, common.MAVLINK_MSG_ID_PARAM_VALUE, seconds):
            value = answer.param_value
            if autopilot.integers_as_bytes and answer.param_type == common.MAV_PARAM_TYPE_INT32:
                value = struct.unpack("<i", struct.pack("<f", value))[0]
            source = answer.get_srcSystem(), answer.get_srcComponent()
            if source == (vehicle.system, component) and math.isfinite(value):
                values[answer.param_id] = value

    for _ in range(ROUNDS):
        missing = [name for rule in autopilot.rules if values.keys().isdisjoint(rule.names) for name in rule.names]
        for name in missing:
            vehicle.mav.param_request_read_send(vehicle.system, component, name.encode(), -1)
            collect(REQUEST_GAP_S)
        collect(ROUND_S if missing else 0)
    return values


def _judge(autopilot: Autopilot, values: dict[str, float]) -> Verdict:
    verdict = Verdict(autopilot.title, [], [], [])
    for rule in autopilot.rules:
        name = next((name for name in rule.names if name in values), rule.names[0])
        if name not in values and rule.optional:
            verdict.absent.append(name)
        elif name not in values:
            verdict.faults.append(f"{name} got no answer. The firmware is too old, was built without it, or is busy.")
        elif values[name] in rule.values:
            verdict.right.append(name)
        else:
            verdict.faults.append(f"{name} is {values[name]:g}. Make it {rule.values[0]}: {rule.reason}.")
    return verdict
