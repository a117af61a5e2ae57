import hashlib
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from glowtrack_edge.blobs import QUALITY_BLOB
from glowtrack_edge.calls import PART
from glowtrack_edge.messages import PING, PONG, WELCOME, Hello, ImuStatus, Status, decode_welcome, encode_welcome
from glowtrack_edge.protocol import MAX_PACKET_BYTES, WINDOW, Kind, Refused, ReplayWindow, Signer
from glowtrack_edge.samples import FRAME, MAX_BLOBS, SAMPLE, BlobPacker, encode_frame, encode_imu
from glowtrack_native.formats.packets import unpack_blobs, unpack_samples
from tests.link.wire import KEY, decode_blobs, decode_frame_header, decode_imu, records

SIGNER = Signer(KEY)


def stored(name):
    lines = (Path(__file__).parent / "fixtures" / name).read_text().splitlines()
    return {Kind[kind]: bytes.fromhex(digits) for kind, digits in (x.split(maxsplit=1) for x in lines if x[0] != "#")}


PACKETS = stored("packets-v1.txt")

HELLO = Hello("left", "0.1.0", True, ("tool",))
STATUS = Status(12.5, 51.25, 4, 1, 1280, 800, 120.0, 2**-17, 500, 1.5, 40, 3, 2, "ov9281 1280x800", "")
IMU_STATUS = ImuStatus(0, 500.0, 7, "ICM-42688-P", "")
XY_PX = [[100.5, 200.25], [-0.25, 799.0]]
SAMPLES = np.array([10**9, 10**9 + 2_000_000]), np.array([[0, 0, 9.75, 0.5, 0, 0], [1, -1, 9.5, 0, 0.25, -2]])
BODIES = {
    Kind.HELLO: HELLO.encode(),
    Kind.PONG: PONG.pack(1, 2, 3),
    Kind.CALL: PART.pack(1, True, 0, 1) + b"{}",
    Kind.STATUS: STATUS.encode(),
    Kind.IMU_STATUS: IMU_STATUS.encode(),
    Kind.FRAME: encode_frame(10**9, 10**9 + 5000, 17, 1, False, records(XY_PX, [9, 65535]))[0],
    Kind.IMU: next(encode_imu(0, 5, *SAMPLES)),
    Kind.WELCOME: WELCOME.pack(1),
    Kind.PING: PING.pack(1),
    Kind.HOST_CALL: PART.pack(1, False, 0, 1) + b'{"do":"restart"}',
}


def body(kind):
    return SIGNER.open(PACKETS[kind])[-1]


@pytest.mark.parametrize("kind", Kind)
def test_version_1_is_still_written_and_signed_as_documented(kind):
    packet = PACKETS[kind]
    assert SIGNER.seal(kind, 0xB007, 0 if kind == Kind.HELLO else 0x5E55, 9, BODIES[kind]) == packet
    assert hashlib.blake2b(packet[:-16], key=KEY, digest_size=16).digest() == packet[-16:]


def test_version_1_is_still_read():
    assert Hello.decode(body(Kind.HELLO)) == HELLO
    assert Status.decode(body(Kind.STATUS)) == STATUS
    assert ImuStatus.decode(body(Kind.IMU_STATUS)) == IMU_STATUS
    assert decode_frame_header(body(Kind.FRAME)) == (10**9, 10**9 + 5000, 17, 1, False, 0, 1)
    assert [part.tolist() for part in decode_blobs(body(Kind.FRAME))] == [XY_PX, [9, 65535]]
    np.testing.assert_equal(decode_imu(body(Kind.IMU)), (0, 5, *SAMPLES))


def test_revision_2_is_written_and_read_as_documented():
    bodies = {kind: SIGNER.open(packet)[-1] for kind, packet in stored("packets-v1-revision2.txt").items()}
    rows = [(100.5, 200.25, 9, 0, 1, 0, 1, 0.25, -0.125, 2), (-0.25, 799, 65535, 0, 1, 0, 0, 0, 0, 0)]
    blobs = np.array(rows, QUALITY_BLOB)
    status = replace(STATUS, background="local")
    assert bodies == {
        Kind.WELCOME: encode_welcome(1),
        Kind.STATUS: status.encode(2),
        Kind.FRAME: encode_frame(10**9, 10**9 + 5000, 17, 1, False, BlobPacker().pack(blobs, 2))[0],
    }
    assert decode_welcome(bodies[Kind.WELCOME]) == (1, 2)
    assert Status.decode(bodies[Kind.STATUS]) == status
    found = [part.tolist() for part in unpack_blobs(bodies[Kind.FRAME][FRAME.size :])]
    assert found == [XY_PX, [9, 65535], [[0.25, -0.125, 2], [0, 0, 0]], [True, False]]
    # A host of revision 1 gets what it always got, and a later one gets what this node knows.
    assert decode_welcome(body(Kind.WELCOME)) == (1, 1) and decode_welcome(WELCOME.pack(1) + b"\x09more") == (1, 2)
    assert BlobPacker().pack(blobs, 1) == body(Kind.FRAME)[FRAME.size :] and status.encode(1) == body(Kind.STATUS)


@pytest.mark.parametrize("share", [0, 0.3, 1])
def test_only_uncertain_blobs_cost_more_bytes(rng, share):
    blobs, uncertain = np.ones(MAX_BLOBS, QUALITY_BLOB), rng.random(MAX_BLOBS) < share
    covariances = 10 ** rng.uniform(-5, 2, (MAX_BLOBS, 3)) * [1, -1, 1] * uncertain[:, None]
    blobs["cov_xx"], blobs["cov_xy"], blobs["cov_yy"] = covariances.T
    blobs["split"] = uncertain & (rng.random(MAX_BLOBS) < 0.5)
    bodies = encode_frame(1, 2, 3, 4, False, BlobPacker().pack(blobs, 2))
    assert {decode_frame_header(each)[-1] for each in bodies} == {len(bodies)}
    data = b"".join(each[FRAME.size :] for each in bodies)
    assert len(data) == 8 * (MAX_BLOBS + uncertain.sum())
    expected = (covariances.astype("f4").astype("f2"), blobs["split"]) if share else (None, None)
    np.testing.assert_equal(unpack_blobs(data)[2:], expected)


def test_every_flipped_bit_and_every_cut_is_refused():
    packet = PACKETS[Kind.FRAME]
    flipped = [
        (int.from_bytes(packet, "big") ^ 1 << bit).to_bytes(len(packet), "big") for bit in range(8 * len(packet))
    ]
    for damaged in (*flipped, *(packet[:end] for end in range(len(packet))), packet + b"\0"):
        with pytest.raises(Refused):
            SIGNER.open(damaged)


def test_a_newer_version_is_told_apart():
    signed = b"GT\2" + PACKETS[Kind.PING][3:-16]
    with pytest.raises(Refused, match="newer"):
        SIGNER.open(signed + hashlib.blake2b(signed, key=KEY, digest_size=16).digest())


@given(st.lists(st.integers(0, 3 * WINDOW) | st.integers(0, 9) | st.just(2**64 - 1), max_size=200))
def test_the_replay_window_agrees_with_a_set(sequences):
    window, seen = ReplayWindow(), set()
    for sequence in sequences:
        before = window.passed
        with suppress(Refused):
            window.admit(sequence)
        if sequence not in seen and sequence > max(seen, default=0) - WINDOW:
            seen.add(sequence)
            before += 1
        assert window.passed == before


@pytest.mark.parametrize("count", [0, 1, 145, 146, MAX_BLOBS])
def test_blobs_keep_a_thousandth_of_a_pixel_in_packets_under_the_limit(rng, count):
    xy_px, areas = rng.uniform(-1, 8192, (count, 2)), rng.integers(1, 65536, count)
    bodies = encode_frame(1, 2, 2**32 + 3, 4, False, records(xy_px, areas))
    assert max(len(SIGNER.seal(Kind.FRAME, 1, 1, 1, each)) for each in bodies) <= MAX_PACKET_BYTES
    assert [decode_frame_header(each)[2:] for each in bodies] == [
        (3, 4, False, n, len(bodies)) for n in range(len(bodies))
    ]
    found_px, found_areas = decode_blobs(bodies[0] + b"".join(each[FRAME.size :] for each in bodies[1:]))
    np.testing.assert_array_equal(found_px, np.rint(xy_px * 512) / 512)
    np.testing.assert_array_equal(found_areas, areas)


def test_imu_samples_keep_their_nanoseconds_over_long_batches_and_long_gaps(rng):
    t_ns = 2**60 + np.cumsum(np.r_[rng.integers(1, 10**6, 100), 10**10, 5])
    samples = rng.normal(size=(102, 6))
    bodies = list(encode_imu(3, 0, t_ns, samples))
    assert max(len(SIGNER.seal(Kind.IMU, 1, 1, 1, each)) for each in bodies) <= MAX_PACKET_BYTES
    imus, indices, times, values = zip(*map(decode_imu, bodies), strict=True)
    assert set(imus) == {3} and indices == (0, 1, 2, 3)
    np.testing.assert_array_equal(np.concatenate(times), t_ns)
    np.testing.assert_array_equal(np.concatenate(values), samples.astype(np.float32))


@given(st.binary(max_size=100))
def test_the_kernel_agrees_with_numpy_on_any_bytes(data):
    words = np.frombuffer(data[: len(data) // 8 * 8], "<i8")
    words = words[words >> 48 != 0]
    xy_px = np.column_stack([words << 40 >> 40, words << 16 >> 40]) / 512
    np.testing.assert_equal(unpack_blobs(data)[:2], (xy_px, words >> 48 & 0xFFFF))
    samples = np.frombuffer(data[: len(data) // 28 * 28], SAMPLE)
    t_ns, values = samples["after_ns"].astype(np.int64) - 5, samples["accel_gyro"]
    sound = (np.diff(t_ns) > 0).all() and np.isfinite(values).all()
    np.testing.assert_equal(unpack_samples(data, -5), (t_ns, values) if sound else None)


def test_the_longest_hello_and_status_fit_a_packet():
    hello = Hello("n" * 100, "v" * 500, True, tuple(f"{n}" * 100 for n in range(8)))
    for message in (
        hello,
        Status(mode="é" * 500, problem="é" * 5000),
        ImuStatus(0, chip="c" * 500, problem="p" * 5000),
    ):
        type(message).decode(SIGNER.open(SIGNER.seal(1, 1, 1, 1, message.encode()))[-1])


def is_sound_frame(data):
    decode_frame_header(data)
    return (np.abs(decode_blobs(data)[0]) <= 2**14).all()


def is_sound_batch(data):
    _, _, t_ns, samples = decode_imu(data)
    return (np.diff(t_ns) > 0).all() and np.isfinite(samples).all()


def is_sound_status(data):
    status = Status.decode(data)
    return (status.mode + status.problem).isprintable() and (not status.width or status.fps > 0)


SOUND = {
    Kind.HELLO: lambda data: Hello.decode(data).name.isprintable(),
    Kind.STATUS: is_sound_status,
    Kind.IMU_STATUS: lambda data: ImuStatus.decode(data).rate_hz >= 0,
    Kind.FRAME: is_sound_frame,
    Kind.IMU: is_sound_batch,
}


@pytest.mark.parametrize("kind", SOUND)
def test_a_damaged_body_is_refused_or_decodes_to_sound_values(rng, kind):
    refused = 0
    for _ in range(3000):
        data = bytearray(BODIES[kind])
        for _ in range(rng.integers(1, 4)):
            at, size = rng.integers(len(data) + 1), rng.integers(5)
            data[at : at + size + (rng.random() < 0.1)] = rng.bytes(size) if rng.random() < 0.6 else b"\xff" * size
        try:
            assert SOUND[kind](bytes(data if rng.random() < 0.9 else data[:at]))
        except Refused:
            refused += 1
    assert 100 < refused < 2900
