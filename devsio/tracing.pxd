cimport cython

from devsio.kernel.cycle cimport Kernel
from devsio.kernel.machine cimport Machine
from devsio.kernel.ports cimport In, Out
from devsio.kernel.scopes cimport CancelScope
from devsio.kernel.tasks cimport Instance, Task

cdef int READY, RECEIVING, SLEEPING
cdef object CoroutineType, GeneratorType, _SUSPENSION

cdef class Lane:
    cdef Instance instance
    cdef Task task
    cdef object path, memo
    cdef str kind, state, file
    cdef list inputs, outputs, logs
    cdef long long line, opened, timed

cdef class LaneWriter:
    cpdef write_round(self, time, long long round, list lanes)

cdef class Tracing:
    cdef Kernel _kernel
    cdef LaneWriter _writer
    cdef Lane _running
    cdef list _tracers, _open, _leaving, _mail
    cdef dict _lanes, _is_users
    cdef set _mailed
    cdef long long _round
    cdef Py_ssize_t _lanes_limit, _sent_before
    cdef bint _in_round
    @cython.locals(task=Task, lane=Lane)
    cpdef round_started(self, list due)
    @cython.locals(lane=Lane)
    cpdef resuming(self, Task task)
    @cython.locals(lane=Lane, port=Out, mail=list, index=Py_ssize_t)
    cpdef suspended(self, Task task)
    @cython.locals(lane=Lane, port=Out)
    cpdef delivered(self, list mail)
    @cython.locals(lane=Lane)
    cpdef taken(self, In port, list messages)
    @cython.locals(lane=Lane)
    cpdef logged(self, Instance instance, text)
    @cython.locals(lane=Lane, failed=Lane, lanes=list, round=cython.longlong)
    cpdef round_ended(self)
    @cython.locals(lane=Lane)
    cdef Lane _lane(self, Instance instance)
    @cython.locals(lane=Lane)
    cdef Lane _new_lane(self, Instance instance)
    @cython.locals(task=Task)
    cdef _complete(self, Lane lane, bint failed)
    @cython.locals(source=Out, port=In)
    cdef bint _was_mailed(self, Instance instance) except -1
    cdef _user_frame(self, Task task)
