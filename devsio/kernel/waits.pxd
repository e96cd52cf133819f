cimport cython

from devsio.kernel.ports cimport In, Out
from devsio.kernel.tasks cimport Core, Task, Waitable, current_task

cdef int EXPIRED, RUNNING, SLEEPING, UNAWAITED, WAITING
cdef object at_once, result, _suspension, _running_core, _NO_RUN, _ONE_SUSPENSION

cdef class _Suspension:
    pass

@cython.locals(core=Core)
cpdef now()

@cython.locals(core=Core, task=Task)
cpdef sleep(delay)

@cython.locals(core=Core, task=Task)
cpdef rng()

cdef class Wake(Waitable):
    cdef readonly bint timed_out
    cdef readonly dict bag
    cdef tuple _ports
    cdef object _emit, _started, _ended
    @cython.locals(port=In)
    cpdef finish(self, Task task)
    @cython.locals(port=In)
    cpdef withdraw(self, Task task)

@cython.locals(port=In, wake=Wake, waiting=bint)
cdef _wait(tuple ports, timeout, emit)
