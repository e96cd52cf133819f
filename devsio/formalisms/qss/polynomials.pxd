cimport cython

@cython.locals(square=double, gap=double, divisor=double)
cpdef double first_exit(double c0, double c1, double c2, double c3, double low, double high) except? -1

@cython.locals(square=double, larger=double, first=double, second=double)
cpdef list turning_points(double c1, double c2, double c3)

@cython.locals(
    start=double, end=double, edge=double, turn=double, value=double, gap=double, below=double,
    above=double, x=double, excess=double, slope=double, change=double,
)
cdef double _cubic_exit(double c0, double c1, double c2, double c3, double low, double high) except? -1

cdef double inf
