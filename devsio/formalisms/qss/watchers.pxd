cimport cython

from devsio.formalisms.qss.polynomials cimport first_exit, turning_points
from devsio.formalisms.qss.variables cimport Variable

cdef double inf

cdef class Watcher:
    cdef public object condition, rank
    cdef public list agenda, reads
    cdef public double direction, due, fired_at, side, touched_at
    cdef public long long bags, firings, stamp
    cdef public bint smooth, touching

    cpdef predict(self, double t)
    cpdef bint cross(self, double t, long long bags) except -1
    @cython.locals(side=double, found=double, crossed=bint)
    cpdef bint _crosses_now(self, double g, double heading, double t) except -1
    cpdef _schedule(self, double due, bint smooth)

cdef class LevelWatcher(Watcher):
    cdef public Variable level, subject
    cdef public bint on_clock

    @cython.locals(
        a=Variable, b=Variable, g0=double, g1=double, g2=double, g3=double, e=double, h=double,
        due=double,
    )
    cpdef predict(self, double t)
