cimport cython

from devsio.kernel.tasks cimport Core, Task, current_task
from devsio.kernel.timer cimport Timer

cdef int COMPUTING

cdef class CancelScope(Timer):
    cdef readonly bint cancel_called, cancelled_caught
    cdef public Task _task
    cdef public CancelScope _parent
    cdef dict _children
    cdef object _origin, _delay
    cdef bint _entered, _shield, _strict
    cpdef cancel(self)
    cpdef expire(self)
    cdef _arm(self, Task task)
    cdef _disarm(self)
    cdef _check_caller(self)
    cdef _spread(self)
    cdef _close(self, error)

cdef _duration(delay)
cdef bint _is_cancelled(Task task, CancelScope scope) except -1

@cython.locals(member=Task, scope=CancelScope)
cpdef list tasks_under(Task task, CancelScope outer=*)

@cython.locals(member=Task)
cpdef refresh(Task task, CancelScope outer)

@cython.locals(scope=CancelScope)
cdef CancelScope _timed(origin, delay, bint shield, bint strict)
