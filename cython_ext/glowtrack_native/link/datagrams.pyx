"""`Udp.receive` of the node's package, in batches. For Linux."""

import socket
import time

from libc.stdint cimport int64_t


cdef extern from "datagrams.h":
    ctypedef struct Datagram:
        int64_t wall_ns
        int size, sender_size
        unsigned char sender[1]
        char data[1]

    ctypedef struct Batch:
        Datagram datagrams[1]

    int receive_batch(int descriptor, Batch* batch, int most)


cdef int MOST_SENDERS = 1024
cdef int64_t BURST_NS = 300_000  # the clocks are compared once for packets that come within this time


def address_of(bytes sender):
    """A sockaddr as the socket module gives it."""
    port = int.from_bytes(sender[2:4], "big")
    if len(sender) < 28:
        return socket.inet_ntop(socket.AF_INET, sender[4:8]), port
    flow, scope = int.from_bytes(sender[4:8], "big"), memoryview(sender[24:]).cast("I")[0]
    return socket.inet_ntop(socket.AF_INET6, sender[8:24]), port, flow, scope


cdef class Receiver:
    """`skew_ns` gives the wall clock less the monotonic one, or None if that has changed since its last call."""

    cdef Batch batch
    cdef object fileno, skew_ns
    cdef dict addresses
    cdef object skew  # as last given,
    cdef int64_t skew_wall_ns  # for a packet with this stamp

    def __init__(self, fileno, skew_ns):
        self.fileno, self.skew_ns, self.addresses = fileno, skew_ns, {}

    def receive(self, int most):
        """Up to 64 waiting packets, each with its sender and its arrival on the monotonic clock."""
        cdef int i, count = receive_batch(self.fileno(), &self.batch, max(most, 0))
        cdef const Datagram* datagram
        cdef list packets = []
        if count <= 0:
            return packets
        cdef int64_t last_ns = (&self.batch.datagrams[0] + count - 1).wall_ns
        if self.skew is None or not 0 <= last_ns - self.skew_wall_ns < BURST_NS:
            self.skew, self.skew_wall_ns = self.skew_ns(), last_ns
        if len(self.addresses) > MOST_SENDERS:
            self.addresses.clear()
        for i in range(count):
            datagram = &self.batch.datagrams[0] + i
            sender = (<const char*>datagram.sender)[:datagram.sender_size]
            address = self.addresses.get(sender)
            if address is None:
                address = self.addresses[sender] = address_of(sender)
            stamped = datagram.wall_ns and self.skew is not None
            arrived_ns = datagram.wall_ns - <int64_t>self.skew if stamped else <int64_t>time.monotonic_ns()
            packets.append(((<const char*>datagram.data)[:datagram.size], address, arrived_ns))
        return packets
