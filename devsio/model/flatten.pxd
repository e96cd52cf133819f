cimport cython

cdef class Node:
    cdef public object model, name, instance
    cdef public Node parent
    cdef public dict children, links
    cdef object _path

cdef class Router:
    cdef dict _shortcuts
    cpdef list from_output(self, Node node, port)
    @cython.locals(holder=Node, node=Node, receiver=Node)
    cdef list _follow(self, Node sender, port, tuple start)
    cdef tuple _skip_chain(self, tuple place)

@cython.locals(child=Node)
cdef tuple _beyond(Node holder, tuple end)
