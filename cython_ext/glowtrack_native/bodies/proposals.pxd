# A short list of rough poses that are worth an exact fit.

cdef enum:
    MAX_PROPOSALS = 96


cdef struct Proposal:
    int kind
    double p[3]
    double q[4]
    double score  # about the number of markers that it explains


cdef struct Shortlist:
    int count
    Proposal items[MAX_PROPOSALS]  # best first


cdef inline void propose(Shortlist* shortlist, const Proposal* proposal, double spread) noexcept nogil:
    """Adds a proposal, unless the list is full of better ones. Of two that are all but equal the better stays."""
    cdef int i, k, at = min(shortlist.count, MAX_PROPOSALS - 1)
    cdef double apart2, cosine
    cdef const Proposal* other
    for i in range(shortlist.count):
        other = &shortlist.items[i]
        if other.kind == proposal.kind:
            apart2 = cosine = 0
            for k in range(3):
                apart2 += (other.p[k] - proposal.p[k]) * (other.p[k] - proposal.p[k])
            for k in range(4):
                cosine += other.q[k] * proposal.q[k]
            if apart2 / (spread * spread) + 4 * (1 - cosine * cosine) < 0.02:
                at = i
                break
    if at == shortlist.count:
        shortlist.count += 1
    elif shortlist.items[at].score >= proposal.score:
        return
    while at > 0 and shortlist.items[at - 1].score < proposal.score:
        shortlist.items[at] = shortlist.items[at - 1]
        at -= 1
    shortlist.items[at] = proposal[0]
