cimport cython

cdef class Timer:
    cdef public list bucket
    cdef public Py_ssize_t slot
    cdef public int state
    cpdef expire(self)

cdef class Agenda:
    cdef public list soon
    cdef public Py_ssize_t crowded
    cdef public object horizon
    cpdef object time(self)
    cpdef double as_float(self) except? -1
    cpdef bint after(self, object delay, Timer timer) except -1
    cpdef cancel(self, Timer timer)
    cpdef bint limit(self, object horizon) except -1
    cpdef object peek(self)
    cpdef list advance(self)
    cpdef add_soon(self, Timer timer)

@cython.locals(bucket=list, timer=Timer, remaining=Py_ssize_t, slot=Py_ssize_t)
cpdef Py_ssize_t sweep(buckets) except -1
