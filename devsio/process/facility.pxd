cimport cython

from devsio.kernel.tasks cimport Instance, Task, current_task
from devsio.process.line cimport Line

cdef class Owned:
    cdef public Instance _instance
    cdef public object name

cdef class Facility(Owned):
    cdef public object _capacity, _level
    cdef public Line _line
    cdef public double _clock, _since, _level_area, _capacity_area
    @cython.locals(now=double, span=double)
    cpdef double _tick(self) except? -1
