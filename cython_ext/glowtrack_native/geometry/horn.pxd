cdef void fit_rigid(const double* source, const double* target, int count, double* p, double* q) noexcept nogil
