cimport cython

cdef class Line:
    cdef readonly dict lanes
    cdef readonly list priorities
    cdef public Py_ssize_t length, max_length, served, abandoned
    cdef readonly double area, changed, total_wait, max_wait
    cpdef join(self, entry, priority, double now)
    @cython.locals(wait=double)
    cpdef leave(self, entry, priority, double now, bint served)
    cpdef head(self)
