/* The functions of arrays.py as generalised ufuncs. NumPy's own take several calls and passes. */
#define NPY_NO_DEPRECATED_API NPY_2_0_API_VERSION
#include <Python.h>
#include <math.h>
#include <numpy/ndarraytypes.h>
#include <numpy/ufuncobject.h>

/* With k arguments, the first k steps lead from one vector to the next, the others along one. */
#define LOOP(name) \
    static void name(char **data, const npy_intp *sizes, const npy_intp *steps, void *unused)
#define EACH for (npy_intp k = 0; k < sizes[0]; k++)
#define VECTOR(which) (data[which] + k * steps[which])
#define AT(vector, i, step) (*(double *)((vector) + (i) * (step)))

static inline double product(char *a, npy_intp p, char *b, npy_intp q, npy_intp count) {
    if (count == 3)
        return AT(a, 0, p) * AT(b, 0, q) + AT(a, 1, p) * AT(b, 1, q) + AT(a, 2, p) * AT(b, 2, q);
    double even = 0, odd = count % 2 ? AT(a, count - 1, p) * AT(b, count - 1, q) : 0;
    for (npy_intp i = 1; i < count; i += 2)
        even += AT(a, i - 1, p) * AT(b, i - 1, q), odd += AT(a, i, p) * AT(b, i, q);
    return even + odd;
}

LOOP(dot) {
    EACH *(double *)VECTOR(2) = product(VECTOR(0), steps[3], VECTOR(1), steps[4], sizes[1]);
}

LOOP(norm) {
    EACH *(double *)VECTOR(1) = sqrt(product(VECTOR(0), steps[2], VECTOR(0), steps[2], sizes[1]));
}

LOOP(unit) {
    EACH {
        char *a = VECTOR(0), *out = VECTOR(1);
        double size = sqrt(product(a, steps[2], a, steps[2], sizes[1]));
        size = size == 0 ? 1e-300 : size;
        for (npy_intp i = 0; i < sizes[1]; i++) AT(out, i, steps[3]) = AT(a, i, steps[2]) / size;
    }
}

LOOP(cross) {
    npy_intp p = steps[3], q = steps[4], r = steps[5];
    EACH {
        char *a = VECTOR(0), *b = VECTOR(1), *out = VECTOR(2);
        double x = AT(a, 0, p), y = AT(a, 1, p), z = AT(a, 2, p);
        double u = AT(b, 0, q), v = AT(b, 1, q), w = AT(b, 2, q);
        AT(out, 0, r) = y * w - z * v, AT(out, 1, r) = z * u - x * w, AT(out, 2, r) = x * v - y * u;
    }
}

LOOP(displaced) {
    EACH {
        char *x = VECTOR(0), *d = VECTOR(2), *out = VECTOR(3);
        double amount = *(double *)VECTOR(1);
        for (npy_intp i = 0; i < 3; i++)
            AT(out, i, steps[6]) = AT(x, i, steps[4]) + amount * AT(d, i, steps[5]);
    }
}

static struct { const char *name, *signature; int inputs; PyUFuncGenericFunction loop; } table[] = {
    {"dot", "(i),(i)->()", 2, dot},
    {"norm", "(i)->()", 1, norm},
    {"unit", "(i)->(i)", 1, unit},
    {"cross", "(3),(3)->(3)", 2, cross},
    {"displaced", "(3),(),(3)->(3)", 3, displaced},
};

PyMODINIT_FUNC PyInit__vectors(void) {
    static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_vectors", NULL, -1};
    static char types[] = {NPY_DOUBLE, NPY_DOUBLE, NPY_DOUBLE, NPY_DOUBLE};
    static void *extras[] = {NULL};
    import_umath();
    PyObject *module = PyModule_Create(&definition);
    for (size_t k = 0; module && k < sizeof table / sizeof *table; k++) {
        PyObject *function = PyUFunc_FromFuncAndDataAndSignature(
            &table[k].loop, extras, types, 1, table[k].inputs, 1, PyUFunc_None, table[k].name, NULL,
            0, table[k].signature);
        if (PyModule_AddObjectRef(module, table[k].name, function) < 0) Py_CLEAR(module);
        Py_XDECREF(function);
    }
    return module;
}
