cimport cython

from devsio.time.rational cimport Time
from devsio.tracing cimport Lane, LaneWriter

cdef object quoted, _SAFE_INTEGER, _LEAST_SAFE_INTEGER
cdef Py_ssize_t BATCH

cdef class JsonLinesTrace(LaneWriter):
    cdef object _file, _time, _scale
    cdef list _lines
    cdef dict _files
    cdef str _time_text
    cdef Py_ssize_t _places
    @cython.locals(lane=Lane, rest=str)
    cpdef write_round(self, time, long long round, list lanes)
    @cython.locals(exact=Time, digits=str, point=Py_ssize_t, end=Py_ssize_t)
    cdef str _as_text(self, time)

cdef str _pairs(list messages)
