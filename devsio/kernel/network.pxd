cimport cython

from devsio.kernel.cycle cimport Kernel
from devsio.kernel.ports cimport In, Out
from devsio.kernel.tasks cimport Instance
from devsio.model.flatten cimport Node, Router

cdef class Network:
    cdef readonly Kernel kernel
    cdef readonly Node top
    cdef readonly dict sources
    cdef public list listeners, removed_ports
    @cython.locals(node=Node, instance=Instance)
    cpdef list populate(self, list atomics)
    @cython.locals(node=Node)
    cpdef route(self, Out source, Router router)

cdef class Routes:
    cdef Network network
    cdef Out source
    cdef list routes
    @cython.locals(port=In, translations=tuple)
    cpdef deliver(self, sent, list awaited)
