cimport cython

from devsio.kernel.timer cimport Agenda, Timer

cdef int AWAY, COMPUTING, DONE, EXPIRED, FAILING, JOINING, PARKED, READY, RUNNING, SLEEPING, STEPPING
cdef object result, _running_core

cdef class Task(Timer)

cdef class Core:
    cdef public Agenda agenda
    cdef public Task task
    cdef public list ready, mail, expired, deadlines, on_probe
    cdef public bint stopped
    cdef public Py_ssize_t scanners
    cdef public object seed, monitor, frozen, services
    cpdef schedule(self, delay, Timer timer)

cdef class Instance:
    cdef public Core core
    cdef public Task task
    cdef public dict ports, probes
    cdef public object node, path, host, random, scan
    cdef public long long stamp
    cdef public bint ending

cdef class Waitable:
    cpdef withdraw(self, Task task)
    cpdef finish(self, Task task)

cdef class Task(Timer):
    cdef public Instance instance
    cdef public Core core
    cdef public Waitable waitable
    cdef public object coro, send, context, value, delay, scope, nursery
    cdef public bint cancelled
    cpdef check(self, call)
    cpdef park(self, Waitable waitable)
    cpdef wake(self, value)
    cpdef throw(self, error)
    cpdef throw_in(self)
    cpdef withdraw(self)
    cpdef cancel(self)
    cpdef expire(self)
    cpdef step(self)
    cpdef transition(self)
    cpdef offer(self, port)

@cython.locals(core=Core, task=Task)
cpdef Task current_task(call)
