/* A co-simulation FMU for the tests: x' = (u - x) / tau, stepped by its closed form.
 * Compile with -DFMI=2 or -DFMI=3. The functions that the tests never call are linked in apart. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { U, X, TAU, STOP_AT, FAIL_AT, TIME, REALS };
enum { OK = 0, DISCARD = 2, ERROR = 3 };

typedef struct {
    double real[REALS];
    int steps, hold;
    char label[64];
} Lag;

static Lag *create(void) {
    Lag *m = calloc(1, sizeof(Lag));
    m->real[TAU] = 1;
    m->real[STOP_AT] = m->real[FAIL_AT] = 1e9;
    return m;
}

static int step(Lag *m, double from, double size) {
    double *r = m->real;
    if (fabs(from - r[TIME]) > 1e-9 || size <= 0 || from + size > r[FAIL_AT]) return ERROR;
    if (!m->hold) r[X] = r[U] + (r[X] - r[U]) * exp(-size / r[TAU]);
    r[TIME] = from + size;
    m->steps++;
    return OK;
}

#if FMI == 2
#include "fmi2Functions.h"
#define ACCESS(name, type, action) \
    fmi2Status fmi2##name(fmi2Component c, const fmi2ValueReference vr[], size_t n, type v[]) { \
        Lag *m = c; \
        for (size_t i = 0; i < n; i++) action; \
        return fmi2OK; \
    }
ACCESS(GetReal, fmi2Real, v[i] = m->real[vr[i]])
ACCESS(SetReal, const fmi2Real, m->real[vr[i]] = v[i])
ACCESS(GetInteger, fmi2Integer, v[i] = m->steps)
ACCESS(SetInteger, const fmi2Integer, m->steps = v[i])
ACCESS(GetBoolean, fmi2Boolean, v[i] = m->real[X] > 0.5)
ACCESS(SetBoolean, const fmi2Boolean, m->hold = v[i])
ACCESS(GetString, fmi2String, v[i] = m->label)
ACCESS(SetString, const fmi2String, strncpy(m->label, v[i], 63))

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                              const fmi2CallbackFunctions *calls, fmi2Boolean shown, fmi2Boolean log) {
    return create();
}
void fmi2FreeInstance(fmi2Component c) { free(c); }
fmi2Status fmi2DoStep(fmi2Component c, fmi2Real from, fmi2Real size, fmi2Boolean forget) {
    int status = step(c, from, size);
    return status == OK && from + size >= ((Lag *)c)->real[STOP_AT] ? DISCARD : status;
}
fmi2Status fmi2GetBooleanStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Boolean *value) {
    *value = kind == fmi2Terminated;
    return fmi2OK;
}
#else
#include "fmi3Functions.h"
#define ACCESS(name, type, action) \
    fmi3Status fmi3##name(fmi3Instance c, const fmi3ValueReference vr[], size_t n, type v[], \
                          size_t count) { \
        Lag *m = c; \
        for (size_t i = 0; i < n; i++) action; \
        return fmi3OK; \
    }
ACCESS(GetFloat64, fmi3Float64, v[i] = m->real[vr[i]])
ACCESS(SetFloat64, const fmi3Float64, m->real[vr[i]] = v[i])
ACCESS(GetInt32, fmi3Int32, v[i] = m->steps)
ACCESS(SetInt32, const fmi3Int32, m->steps = v[i])
ACCESS(GetBoolean, fmi3Boolean, v[i] = m->real[X] > 0.5)
ACCESS(SetBoolean, const fmi3Boolean, m->hold = v[i])
ACCESS(GetString, fmi3String, v[i] = m->label)
ACCESS(SetString, const fmi3String, strncpy(m->label, v[i], 63))

fmi3Instance fmi3InstantiateCoSimulation(
    fmi3String name, fmi3String token, fmi3String resources, fmi3Boolean shown, fmi3Boolean log,
    fmi3Boolean events, fmi3Boolean early, const fmi3ValueReference wanted[], size_t count,
    fmi3InstanceEnvironment host, fmi3LogMessageCallback say, fmi3IntermediateUpdateCallback update) {
    return create();
}
void fmi3FreeInstance(fmi3Instance c) { free(c); }
fmi3Status fmi3DoStep(fmi3Instance c, fmi3Float64 from, fmi3Float64 size, fmi3Boolean forget,
                      fmi3Boolean *event, fmi3Boolean *stop, fmi3Boolean *early, fmi3Float64 *last) {
    *stop = from + size >= ((Lag *)c)->real[STOP_AT];
    return step(c, from, size);
}
#endif
