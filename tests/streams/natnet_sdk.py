"""A program on OptiTrack's own NatNet library, through its C interface. It prints what it got, as JSON.

Arguments: the library, the server's port, and "unicast" or "multicast", which is the SDK's default.
"""

import ctypes as c
import json
import os
import sys
import time


class Connection(c.Structure):
    _fields_ = (
        ("unicast", c.c_int),
        ("ports", 2 * c.c_uint16),
        ("addresses", 3 * c.c_char_p),  # server, local, multicast
        ("rest", 8 * c.c_char),
    )


class Body(c.Structure):
    _fields_ = (("id", c.c_int), ("pose", 7 * c.c_float), ("error", c.c_float), ("flags", c.c_short))


# The library aborts on "HostPresent" if the thread that connects runs as soon as its receiving thread wakes it.
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
sdk, client, frames = c.CDLL(sys.argv[1]), c.c_void_p(), []


@c.CFUNCTYPE(None, c.c_void_p, c.c_void_p)
def on_frame(frame, _):
    frame, count, body, exposed, age_s = c.c_void_p(frame), c.c_int(), Body(), c.c_uint64(), c.c_double()
    sdk.NatNet_Frame_GetCameraMidExposureTimestamp(frame, c.byref(exposed))
    sdk.NatNet_Client_SecondsSinceHostTimestamp(client, exposed, c.byref(age_s))
    found = {"age_error_s": age_s.value - (time.time() - exposed.value / 1e6), "exposed_us": exposed.value}
    sdk.NatNet_Frame_GetLabeledMarkerCount(frame, c.byref(count))
    found |= {"markers": count.value, "bodies": []}
    sdk.NatNet_Frame_GetRigidBodyCount(frame, c.byref(count))
    for index in range(count.value):
        sdk.NatNet_Frame_GetRigidBody(frame, index, c.byref(body))
        found["bodies"].append([body.id, list(body.pose) if body.flags & 1 else None])
    frames.append(found)


def ask(request, kind):
    answer, size = c.c_void_p(), c.c_int()
    failed = sdk.NatNet_Client_Request(client, request, c.byref(answer), c.byref(size), 1000, 5)
    return None if failed or size.value != c.sizeof(kind) else kind.from_address(answer.value).value


sdk.NatNet_Client_Create(c.byref(client))
sdk.NatNet_Client_SetFrameReceivedCallback(client, on_frame)
connection = Connection(sys.argv[3] == "unicast", (int(sys.argv[2]), 0), (b"127.0.0.1", b"127.0.0.1", None))
if error := sdk.NatNet_Client_Connect(client, c.byref(connection)):
    sys.exit(f"error {error} in connecting")
deadline = time.monotonic() + 10
while len(frames) < 60 and time.monotonic() < deadline:
    time.sleep(0.05)
version = (4 * c.c_ubyte)()
sdk.NatNet_GetVersion(version)
result = {"version": version[:2], "rate_hz": ask(b"FrameRate", c.c_float), "up": ask(b"UpAxis", c.c_int)}
print("\n" + json.dumps(result | {"frames": frames[:]}), flush=True)
os._exit(0)  # the library's threads still call back
