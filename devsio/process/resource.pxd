cimport cython

from devsio.kernel.scopes cimport CancelScope
from devsio.kernel.tasks cimport Task, Waitable
from devsio.process.facility cimport Facility

cdef int RUNNING, UNAWAITED, _NEW, _QUEUED, _HELD, _OVER
cdef object at_once, _nothing

cdef class Request(Waitable)

cdef class Resource(Facility):
    cdef dict _holders
    cdef object _largest, _leaving, _preemptions
    cdef _take_back(self, Request request)
    @cython.locals(request=Request)
    cdef _serve(self, bint cancelling=*)

cdef class Request(Waitable):
    cdef readonly Resource resource
    cdef readonly object amount, priority
    cdef public Task _task
    cdef public CancelScope _patience, _scope
    cdef public object _who, _displaced, _preempt
    cdef public int _state
    cpdef withdraw(self, Task task)
    cdef _acquire(self)
