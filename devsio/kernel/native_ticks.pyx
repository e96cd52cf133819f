# cython: boundscheck=False, wraparound=False
"""``TickAgenda`` with 128-bit ticks and a heap in C. Its plain twin is ticks.py.

Nothing overflows: a time that does not fit is declined, and the run moves to the twin.
"""

from cpython.list cimport PyList_GET_ITEM
from cpython.object cimport PyObject
from cpython.mem cimport PyMem_Free, PyMem_Realloc
from libc.float cimport LDBL_EPSILON
from libc.math cimport fma, rint
from libc.stdint cimport uint64_t

from devsio.kernel.timer cimport Agenda, Timer
from devsio.time.rational cimport Time, from_ratio

from math import gcd

from devsio.kernel.ticks import TickAgenda
from devsio.kernel.timer import FINEST_DIGITS, negative_delay
from devsio.time.rational import SymbolicTime, as_time


cdef extern from *:
    ctypedef unsigned long long Ticks "unsigned __int128"
    void prefetch "__builtin_prefetch"(void*)
    bint product_overflows "__builtin_mul_overflow"(Ticks, Ticks, Ticks*)

# A chain of timers that were set one after another for the same instant.
cdef struct Entry:
    Ticks due
    uint64_t order  # several chains may share an instant
    Py_ssize_t first  # a slot

cdef enum:
    END = -1

cdef Ticks ONE = 1
cdef Ticks ROOM = ONE << 126  # the clock and each delay stay below it, so their sum fits
cdef Ticks NO_LIMIT = ONE << 127
cdef object BIG_ROOM = (<object>1) << 126
cdef object LOW_HALF = 0xFFFFFFFFFFFFFFFF
cdef object MAX_SCALE = (<object>10) ** FINEST_DIGITS  # finer ones can pile up; the twin checks

# A float in [DECADES[i], DECADES[i + 1]) has 15 whole digits when multiplied by SHIFTS[i].
cdef double[24] DECADES = [float(f"1e{exponent}") for exponent in range(-8, 16)]
cdef double[23] SHIFTS = [float(f"1e{places}") for places in range(22, -1, -1)]


cdef object as_int(Ticks ticks):
    cdef object high = <uint64_t>(ticks >> 64)
    return (high << 64) | <object><uint64_t>ticks


cdef Ticks as_ticks(object number) except? 0:
    return (<Ticks><uint64_t>(number >> 64) << 64) | <uint64_t>(number & LOW_HALF)


cdef inline bint precedes(Entry* a, Entry* b) noexcept:
    return a.due < b.due + (a.order < b.order)  # by instant and then order, with no branch


cdef class NativeAgenda(Agenda):
    cdef Entry* heap
    cdef Py_ssize_t size, capacity, slack
    cdef uint64_t order
    cdef Ticks now, last, ticks_in_unit
    cdef Ticks[23] units  # ticks in the 15th digit of a float, by decade
    cdef object scale
    cdef Time now_time
    cdef list timers  # by slot, None if cancelled; a list, so that the collector sees them
    cdef Py_ssize_t* following  # by slot: the next one in its chain, or in the free chain
    cdef Py_ssize_t free, newest  # the first free slot; the end of the chain that may grow
    cdef Ticks newest_due

    def __init__(self):
        Agenda.__init__(self)
        self.timers = []
        self.free = self.newest = END
        self.slack = 64
        self.last = NO_LIMIT
        self.scale = 1
        self.refine((<object>10) ** 22)

    def __dealloc__(self):
        PyMem_Free(self.heap)
        PyMem_Free(self.following)

    cpdef object time(self):
        if self.now_time is None:
            self.now_time = from_ratio(as_int(self.now), self.scale)
        return self.now_time

    cpdef double as_float(self) except? -1:
        cdef long double ratio = <long double>self.now / <long double>self.ticks_in_unit
        cdef long double doubt = ratio * 4 * LDBL_EPSILON
        if <double>(ratio - doubt) == <double>(ratio + doubt):
            return <double>ratio
        return as_int(self.now) / self.scale  # too near a tie to round from `ratio`

    cpdef bint after(self, object delay, Timer timer) except -1:
        cdef Ticks ticks = 0
        cdef double value, shifted, digits, error
        cdef int decade = 7
        cdef Time exact
        if type(delay) is float or type(delay) is int and -1 < delay < 1000000000000000:
            value = delay
            if value == 0:
                self.add_soon(timer)
                return True
            if DECADES[0] <= value < DECADES[23]:
                while value < DECADES[decade]:
                    decade -= 1
                while value >= DECADES[decade + 1]:
                    decade += 1
                shifted = value * SHIFTS[decade]
                digits = rint(shifted)
                if digits - shifted == 0.5 or digits - shifted == -0.5:
                    # The product was rounded onto a half: see which side it came from.
                    error = fma(value, SHIFTS[decade], -shifted)
                    if error:
                        digits = shifted + (0.5 if error > 0 else -0.5)
                if product_overflows(<Ticks><uint64_t>digits, self.units[decade], &ticks):
                    return False
        if not ticks:
            time = as_time(delay)
            if isinstance(time, SymbolicTime):
                return False
            exact = time
            if exact._num < 0:
                raise negative_delay(exact)
            if not exact._num:
                self.add_soon(timer)
            if not exact._num or not exact._den:
                return True
            ticks = self.ticks_in(exact)
        if ticks >= ROOM or self.now + ticks >= ROOM:
            return False
        self.insert(self.now + ticks, timer)
        return True

    cpdef cancel(self, Timer timer):
        timer.bucket[timer.slot] = None
        timer.bucket = None
        self.slack -= 1
        if not self.slack:
            self.sweep()

    cpdef bint limit(self, object horizon) except -1:
        cdef Ticks ticks = NO_LIMIT
        if horizon is not None:
            if isinstance(horizon, SymbolicTime):
                return False
            ticks = self.ticks_in(horizon)
            if ticks >= ROOM:
                return False
        self.horizon, self.last = horizon, ticks
        return True

    cpdef object peek(self):
        self.drop_cancelled()
        return from_ratio(as_int(self.heap[0].due), self.scale) if self.size else None

    cpdef list advance(self):
        self.drop_cancelled()
        if not self.size or self.heap[0].due > self.last:
            return None
        self.now = self.heap[0].due
        self.now_time = None
        cdef Py_ssize_t slot = self.heap[0].first
        cdef list due = [self.timers[slot]]
        slot = self.release(slot)
        while True:
            while slot != END:
                due.append(self.timers[slot])
                slot = self.release(slot)
            self.pop()
            if not self.size or self.heap[0].due != self.now:
                break
            slot = self.heap[0].first
        if self.size:  # the next round's timer can load while this round runs
            prefetch(PyList_GET_ITEM(self.timers, self.heap[0].first))
        return due

    def skip_to_limit(self):
        self.now = self.last
        self.now_time = None

    def entries(self):
        cdef Py_ssize_t position, slot
        chains = [
            (as_int(self.heap[position].due), self.heap[position].order, self.heap[position].first)
            for position in range(self.size)
        ]
        found = []
        for due, _, slot in sorted(chains):
            while slot != END:
                if self.timers[slot] is not None:
                    found.append((from_ratio(due, self.scale), self.timers[slot]))
                slot = self.following[slot]
        return iter(found)

    def widened(self):
        return self.move_into(TickAgenda(self.time()))

    cdef Ticks ticks_in(self, Time time) except? 0:
        """``time`` in ticks, refining the scale if need be; ROOM or more if it does not fit."""
        if time._den is self.scale:
            ticks = time._num
        else:
            if self.scale % time._den:
                denominator = time.as_integer_ratio()[1]
                if not self.refine(denominator // gcd(denominator, self.scale)):
                    return ROOM
            ticks = time._num * self.scale // time._den
        return as_ticks(min(ticks, BIG_ROOM))

    cdef bint refine(self, object factor) except -1:
        cdef Py_ssize_t position
        if factor == 1:
            return True
        cdef Ticks largest = self.now if self.last == NO_LIMIT else max(self.now, self.last)
        for position in range(self.size):
            largest = max(largest, self.heap[position].due)
        if self.scale * factor > MAX_SCALE or as_int(largest) * factor >= BIG_ROOM:
            return False
        cdef Ticks times = as_ticks(factor)
        self.scale *= factor
        self.ticks_in_unit = as_ticks(self.scale)
        self.now *= times
        self.newest = END
        if self.last != NO_LIMIT:
            self.last *= times
        for position in range(self.size):
            self.heap[position].due *= times
        for position in range(23):
            self.units[position] = as_ticks(self.scale // int(SHIFTS[position]))
        return True

    cdef int insert(self, Ticks due, Timer timer) except -1:
        cdef Py_ssize_t slot = self.free
        if slot == END:
            slot = len(self.timers)
            if slot == self.capacity:
                self.grow()
            self.timers.append(timer)
        else:
            self.free = self.following[slot]
            self.timers[slot] = timer
        timer.bucket, timer.slot = self.timers, slot
        self.following[slot] = END
        if self.newest != END and due == self.newest_due:
            self.following[self.newest] = slot
        else:
            self.order += 1
            self.size += 1
            self.sift_up(self.size - 1, Entry(due, self.order, slot))
        self.newest, self.newest_due = slot, due
        return 0

    cdef inline Py_ssize_t release(self, Py_ssize_t slot) except -2:
        """Free a slot, and return the one that followed it."""
        cdef Py_ssize_t following = self.following[slot]
        self.timers[slot] = None
        self.following[slot] = self.free
        self.free = slot
        if slot == self.newest:
            self.newest = END
        return following

    cdef inline Py_ssize_t skip_cancelled(self, Py_ssize_t slot) except -2:
        while slot != END and PyList_GET_ITEM(self.timers, slot) == <PyObject*>None:
            slot = self.release(slot)
        return slot

    cdef inline int drop_cancelled(self) except -1:
        """Leave a live timer at the front, if there is any."""
        while self.size:
            self.heap[0].first = self.skip_cancelled(self.heap[0].first)
            if self.heap[0].first != END:
                break
            self.pop()
        return 0

    cdef int sweep(self) except -1:
        cdef Py_ssize_t position, slot, chains = self.size
        cdef Entry entry
        self.size, self.slack = 0, 64
        for position in range(chains):
            entry = self.heap[position]
            entry.first = slot = self.skip_cancelled(entry.first)
            while slot != END:
                self.slack += 1
                self.following[slot] = self.skip_cancelled(self.following[slot])
                slot = self.following[slot]
            if entry.first != END:
                self.size += 1
                self.sift_up(self.size - 1, entry)
        return 0

    cdef void pop(self) noexcept:
        cdef Entry* heap = self.heap
        cdef Py_ssize_t hole = 0, child = 1, size = self.size - 1
        self.size = size
        while child < size:  # child + 1 may be the last entry, which has just been cut off
            child += precedes(&heap[child + 1], &heap[child]) & (child + 1 < size)
            heap[hole] = heap[child]
            hole, child = child, 2 * child + 1
        self.sift_up(hole, heap[size])

    cdef void sift_up(self, Py_ssize_t hole, Entry entry) noexcept:
        while hole and precedes(&entry, &self.heap[(hole - 1) >> 1]):
            self.heap[hole] = self.heap[(hole - 1) >> 1]
            hole = (hole - 1) >> 1
        self.heap[hole] = entry

    cdef int grow(self) except -1:
        cdef Py_ssize_t capacity = 2 * self.capacity + 64
        cdef void* memory = PyMem_Realloc(self.heap, capacity * sizeof(Entry))
        if memory == NULL:
            raise MemoryError
        self.heap = <Entry*>memory
        memory = PyMem_Realloc(self.following, capacity * sizeof(Py_ssize_t))
        if memory == NULL:
            raise MemoryError
        self.following = <Py_ssize_t*>memory
        self.capacity = capacity
        return 0
