cimport cython

from devsio.formalisms.qss.polynomials cimport first_exit
from devsio.formalisms.qss.variables cimport Variable

cdef double inf

@cython.locals(v=Variable, e=double)
cpdef list quantized_values(reads, double t, double later)

cdef class Computed(Variable):
    cdef public object engine, rank, reads, sample
    cdef public double dq, quantum, relative, reach
    cdef public int order

    @cython.locals(value=double)
    cpdef double evaluate(self, double t) except? -1
    @cython.locals(
        order=int, reach=double, dq=double, f1=double, f2=double, d=double, error=double,
        drift=double, further=double,
    )
    cpdef tuple expand(self, double f0, double t, bint integrated)

cdef class Output(Computed):
    cdef public object sent

cdef class State(Computed):
    cdef public object guard
    cdef public double low, high, step_at

    @cython.locals(
        variable=Variable, z0=double, z1=double, z2=double, z3=double, e=double, q1=double,
        q2=double, due=double, gap=double, step_at=double, trusted=double,
    )
    cpdef update(self, double t)
    cpdef act(self, double t)
    @cython.locals(e=double, z1=double, z2=double, z3=double, value=double, slope=double)
    cpdef quantize(self, double t)
    cpdef resize(self, double value, double t)
    cpdef suppose(self, double value, double slope, double t)
    cpdef publish(self, double value, double slope, double curve, double t)

cdef class ImplicitState(State):
    cdef public bint resting
