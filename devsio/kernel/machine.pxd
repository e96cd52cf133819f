cimport cython

from devsio.kernel.ports cimport In, Out
from devsio.kernel.tasks cimport Instance, Task

cdef int COMPUTING, EXPIRED, STEPPING, WAITING, _STARTING, _RESTING, _IMMINENT, _OUTPUT_SENT
cdef object ZERO, inf

cdef class Machine(Task):
    cdef readonly object model, model_state, last
    cdef dict bag
    cdef int phase
    @cython.locals(mailbox=In)
    cdef _listen(self)
    cpdef expire(self)
    @cython.locals(mailbox=In)
    cpdef offer(self, port)
    cpdef transition(self)
    cpdef step(self)
    cdef _send(self, outputs)
