"""The constant-memory MCAP writer, beside the library's."""

import io
import tracemalloc

import numpy as np
import pytest
from mcap.writer import Writer

from glowtrack.takes.mcap_writer import McapWriter


@pytest.mark.parametrize(("messages", "flushes"), [(0, 0), (1, 1), (3000, 0), (3000, 0.3)])
def test_it_writes_the_same_bytes_as_the_library(tmp_path, messages, flushes):
    rng, our_file, their_file = np.random.default_rng(0), io.BytesIO(), io.BytesIO()
    ours, theirs = McapWriter(our_file, "glowtrack", tmp_path / "absent"), Writer(their_file)
    theirs.start(library="glowtrack")
    for name in "abc":
        schema = ours.add_schema(name, b"{}")
        assert schema == theirs.register_schema(name, "jsonschema", b"{}")
        assert ours.add_channel(f"/{name}", schema) == theirs.register_channel(f"/{name}", "json", schema)
    for count in range(messages):
        channel, t_ns, data = int(rng.integers(1, 4)), int(rng.integers(1, 2**62)), rng.bytes(rng.integers(2000))
        ours.add_message(channel, t_ns, data, count)
        theirs.add_message(channel, t_ns, data, t_ns, count)
        if rng.random() < flushes:
            ours.flush()
            theirs.flush()
            assert our_file.tell() == their_file.tell()
    ours.finish()
    theirs.finish()
    assert our_file.getvalue() == their_file.getvalue()


def test_memory_does_not_grow_with_the_chunks_even_at_the_end(tmp_path):
    def peak_bytes(chunks):
        with (tmp_path / "take.mcap").open("wb") as file:
            tracemalloc.start()
            try:
                writer = McapWriter(file, "glowtrack", tmp_path)
                channel = writer.add_channel("/a", writer.add_schema("a", b"{}"))
                for count in range(chunks):
                    writer.add_message(channel, count, b"{}", count)
                    writer.flush()
                writer.finish()
                return tracemalloc.get_traced_memory()[1]
            finally:
                tracemalloc.stop()

    assert peak_bytes(6000) < peak_bytes(2000) + 20_000  # the library's grows by over 2 MB
    assert [path.name for path in tmp_path.iterdir()] == ["take.mcap"]
