cimport cython

from devsio.kernel.tasks cimport Core, Instance, Task, Waitable, current_task

cdef int RECEIVING, RECEIVING_ALL, RUNNING, UNAWAITED, _SHORT
cdef object at_once, result

cdef class LivePort(Waitable):
    cdef public Core _core
    cdef public Instance _instance
    cdef readonly object name
    cdef Task _caller(self, call)

cdef class In(LivePort):
    cdef public list _queue
    cdef public object _others
    cdef public Task _waiter
    cdef public Py_ssize_t _head, _unread, _discarded
    cpdef receive(self)
    cpdef withdraw(self, Task task)
    cdef _enlist(self, Task task)
    cdef _take(self)
    cdef list _take_all(self)
    cdef _serve(self)

cdef class Out(LivePort):
    cdef public list _targets
    cdef public object _routes
    cpdef send(self, value)
