/* Many datagrams in one system call, each with its sender and the time at which it arrived. For Linux. */

#include <stdint.h>
#include <string.h>

enum { BATCH = 64, DATAGRAM_BYTES = 1233 /* one more than a packet may have */, SENDER_BYTES = 28 };

typedef struct {
    int64_t wall_ns; /* 0 if unknown */
    int size, sender_size;
    unsigned char sender[SENDER_BYTES]; /* a sockaddr_in or sockaddr_in6 */
    char data[DATAGRAM_BYTES];
} Datagram;

#ifdef __linux__
#include <sys/socket.h>
#include <time.h>

typedef struct {
    Datagram datagrams[BATCH];
    struct mmsghdr headers[BATCH];
    struct iovec vectors[BATCH];
    _Alignas(struct cmsghdr) char notes[BATCH][CMSG_SPACE(sizeof(struct timespec))];
    int ready;
} Batch;

static void offer(Batch *batch, int i) {
    batch->vectors[i] = (struct iovec){batch->datagrams[i].data, DATAGRAM_BYTES};
    batch->headers[i].msg_hdr = (struct msghdr){
        .msg_name = batch->datagrams[i].sender,
        .msg_namelen = SENDER_BYTES,
        .msg_iov = &batch->vectors[i],
        .msg_iovlen = 1,
        .msg_control = batch->notes[i],
        .msg_controllen = sizeof(batch->notes[i]),
    };
}

/* Gives their number, or -1 if none waits. `batch` starts zeroed. */
static int receive_batch(int descriptor, Batch *batch, int most) {
    for (; batch->ready < BATCH; batch->ready++) offer(batch, batch->ready);
    int count = recvmmsg(descriptor, batch->headers, most < BATCH ? most : BATCH, MSG_DONTWAIT, NULL);
    for (int i = 0; i < count; i++) {
        struct msghdr *header = &batch->headers[i].msg_hdr;
        struct cmsghdr *note = CMSG_FIRSTHDR(header);
        struct timespec stamp = {0};
        if (note && note->cmsg_level == SOL_SOCKET && note->cmsg_len == CMSG_LEN(sizeof(stamp)))
            memcpy(&stamp, CMSG_DATA(note), sizeof(stamp));
        batch->datagrams[i].wall_ns = stamp.tv_sec * INT64_C(1000000000) + stamp.tv_nsec;
        batch->datagrams[i].size = batch->headers[i].msg_len;
        batch->datagrams[i].sender_size = header->msg_namelen < SENDER_BYTES ? header->msg_namelen : SENDER_BYTES;
        offer(batch, i);
    }
    return count;
}
#else
typedef struct {
    Datagram datagrams[1];
} Batch;

static int receive_batch(int descriptor, Batch *batch, int most) { return -1; }
#endif
