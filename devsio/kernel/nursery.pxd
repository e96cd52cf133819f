cimport cython

from devsio.kernel.scopes cimport CancelScope, refresh
from devsio.kernel.tasks cimport Task, Waitable, current_task

cdef int JOINING, RUNNING, _CO_COROUTINE
cdef object FunctionType, MethodType, copy_context

cdef class Nursery(Waitable):
    cdef readonly CancelScope cancel_scope
    cdef readonly Task _owner
    cdef readonly dict _tasks
    cdef Py_ssize_t _starting
    cdef list _errors
    cdef object _cancelled
    cdef Task _caller(self, call)
    @cython.locals(task=Task)
    cpdef Task _spawn(self, function, tuple args)
    cpdef _task_ended(self, Task task, error)
    cdef _note(self, error)
    cdef _release_owner(self)
