cimport cython

cdef class Time:
    cdef readonly object _num, _den

@cython.locals(time=Time)
cpdef Time from_ratio(numerator, denominator)
cpdef as_time(value)
cdef Time _operand(value)
cdef Time _term(value)
cdef Time _sum(Time time, numerator, denominator)
cdef Time _reduced(numerator, denominator)
cdef _difference(Time left, Time right)
cdef _as_float(Time time)
