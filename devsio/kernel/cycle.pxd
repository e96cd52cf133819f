cimport cython

from devsio.kernel.nursery cimport Nursery
from devsio.kernel.ports cimport In, Out
from devsio.kernel.scopes cimport CancelScope
from devsio.kernel.tasks cimport Core, Instance, Task
from devsio.kernel.timer cimport Agenda, Timer

cdef int DONE, EXPIRED, READY, RECEIVING, RECEIVING_ALL, RUNNING, SLEEPING, STEPPING
cdef int _BETWEEN, _ONLY_SLEEPS, _OUTPUT, _TRANSITION, _MAX_STRIDE
cdef double _SLICE, _BRISK
cdef object FINISHED, SUSPENDED

# `Context.run(context, coroutine.send, value)`, as the C calls that it would end in anyway.
cdef extern from *:
    """
    static inline PyObject *run_in_context(PyObject *context, PyObject *send, PyObject *value) {
        PyObject *yielded;
        if (PyContext_Enter(context) < 0) return NULL;
        if (!PyCFunction_Check(send)) {
            yielded = PyObject_CallOneArg(send, value);
        } else if (PyIter_Send(PyCFunction_GET_SELF(send), value, &yielded) == PYGEN_RETURN) {
            Py_CLEAR(yielded);
            PyErr_SetNone(PyExc_StopIteration);
        }
        if (PyContext_Exit(context) < 0) Py_CLEAR(yielded);
        return yielded;
    }
    """
    object run_in_context(object context, object send, object value)

cdef class Kernel(Core):
    cdef public object top, host, interruption, zeno
    cdef public dict instances
    cdef public set host_scope
    cdef public list inputs, watchers, changes, cleanup_errors
    cdef public long long max_rounds, zeno_from, round, serial, transitions
    cdef public bint pause
    cdef int phase
    @cython.locals(
        due=list, timer=Timer, stride=int, countdown=int, clock=double, looked=double, began=double
    )
    cpdef cycle(self)
    @cython.locals(timer=Timer)
    cdef _expire(self, list due)
    @cython.locals(source=Out, port=In, task=Task)
    cdef _deliver(self)
    @cython.locals(scope=CancelScope)
    cdef _strike_deadlines(self)
    @cython.locals(task=Task, done=Py_ssize_t, wave_end=Py_ssize_t, waves=Py_ssize_t)
    cpdef bint run_ready(self) except -1
    cdef bint _resume(self, Task task) except -1
    @cython.locals(nursery=Nursery)
    cdef _raised(self, Task task, error)
    cdef _model_ended(self, Task task)
