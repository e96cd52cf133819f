cimport cython

cdef class Variable:
    cdef public object name, z0, q0  # the value of a mode or an input need not be a number
    cdef public double due, z1, z2, z3, tz, q1, q2, tq
    cdef public bint moving
    cdef public list readers, watchers

    @cython.locals(e=double)
    cpdef at(self, double t)
    cpdef bint flows(self) except -1
    @cython.locals(e=double)
    cpdef move_to(self, value, double t)
