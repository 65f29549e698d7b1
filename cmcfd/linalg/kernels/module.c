/* The extension module, and the checks of its arguments: see binding.h and linalg/_kernels.pyi. */
#include "binding.h"
#define NPY_NO_DEPRECATED_API NPY_2_0_API_VERSION
#include <numpy/arrayobject.h>

#define LARGEST_SIZE (1 << 30) /* so that the products in the lengths cannot overflow */

PyObject *refuse(reader *in, PyObject *error, const char *wanted, const char *detail) {
    return PyErr_Format(error, "%s: %s takes %s %s", in->function, in->parameter, wanted, detail);
}

static PyObject *next(reader *in) {
    if (in->taken < PyTuple_GET_SIZE(in->given)) return PyTuple_GET_ITEM(in->given, in->taken++);
    return PyErr_Format(PyExc_TypeError, "%s lacks the argument %s", in->function, in->parameter);
}

idx read_idx(reader *in) {
    PyObject *given = next(in);
    idx value = given ? PyNumber_AsSsize_t(given, NULL) : 0;
    if (!PyErr_Occurred() && (value < 0 || value > LARGEST_SIZE))
        refuse(in, PyExc_ValueError, "an integer", "from 0 to 2**30");
    return value;
}

double read_double(reader *in) {
    PyObject *given = next(in);
    return given ? PyFloat_AsDouble(given) : 0;
}

void *read_record(reader *in, const char *type) {
    PyObject *given = next(in);
    if (PyCapsule_IsValid(given, type)) return ((job *)PyCapsule_GetPointer(given, type))->given;
    return given ? refuse(in, PyExc_TypeError, "the result of", type) : NULL;
}

void *read_array(reader *in, int items, int written, idx wanted, idx *length) {
    static const int types[] = {NPY_DOUBLE, NPY_DOUBLE, NPY_FLOAT, NPY_INT, NPY_INTP};
    static const char *names[] = {"doubles", "doubles", "singles", "int32", "intp"};
    PyArrayObject *array = (PyArrayObject *)next(in);
    *length = 0;
    if (!array || (wanted < 0 && (PyObject *)array == Py_None)) return NULL;
    if (!PyArray_Check(array) || !PyArray_ISCARRAY_RO(array)
        || !PyArray_EquivTypenums(PyArray_TYPE(array), types[items]))
        return refuse(in, PyExc_TypeError, "contiguous arrays of", names[items]);
    if (written && !PyArray_ISWRITEABLE(array))
        return refuse(in, PyExc_ValueError, "an array that is", "writable");
    idx width = items == vec_items ? 3 : 1, least = wanted < 0 ? OR_NONE(wanted) : wanted;
    if ((*length = PyArray_SIZE(array) / width) >= least) return PyArray_DATA(array);
    return PyErr_Format(PyExc_ValueError, "%s: %s takes at least %zd entries, not %zd",
                        in->function, in->parameter, least * width, (idx)PyArray_SIZE(array));
}

static job *job_of(PyObject *capsule) {
    return PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule));
}

static void release(PyObject *capsule) {
    Py_XDECREF((PyObject *)PyCapsule_GetContext(capsule));
    free(job_of(capsule));
}

static PyObject *call(PyObject *capsule, PyObject *threads) {
    job task = *job_of(capsule);
    idx parts = PyNumber_AsSsize_t(threads, NULL), most = (task.to - task.from) / 2;
    if (PyErr_Occurred()) return NULL;
    task.parts = task.mode == SERIAL ? 1 : Py_MAX(Py_MIN(parts, most), 1);
    PyThreadState *state = PyEval_SaveThread();
    int failed = task.from < task.to && in_parts(&task);
    PyEval_RestoreThread(state);
    return failed ? PyErr_NoMemory() : Py_NewRef(Py_None);
}

/* A record, or a kernel's call. Either keeps the Python arguments alive. */
PyObject *bound(reader *in, job task, const void *arguments, size_t size) {
    static PyMethodDef method = {"call", call, METH_O};
    if (in->taken < PyTuple_GET_SIZE(in->given))
        return PyErr_Format(PyExc_TypeError, "%s takes %zd arguments", in->function, in->taken);
    job *kept = malloc(sizeof(job) + size);
    if (!kept) return PyErr_NoMemory();
    *kept = task, kept->given = memcpy(kept + 1, arguments, size);
    PyObject *capsule = PyCapsule_New(kept, in->function, release);
    if (!capsule) return free(kept), NULL;
    PyCapsule_SetContext(capsule, Py_NewRef(in->given));
    if (task.run) Py_SETREF(capsule, PyCFunction_New(&method, capsule));
    return capsule;
}

#define FUNCTIONS(_) \
    _(apply) _(forms) _(recombine) _(spread) _(measure) _(hessian) _(normals) _(patch_normals) \
    _(polynomials) _(patch_shares) _(patch_blocks) _(peaks) _(nearest) \
    _(mesh) _(qualities) _(collapses) _(least_sizes) \
    _(fill_in) _(plan) _(locate) _(add_entries) _(factorise) _(solve) \
    _(level) _(factor_rows) _(factor_columns) _(sweep_rows) _(sweep_columns) _(residual_at) \
    _(set_at) _(load) _(unload) _(axis) _(galerkin) _(descend) _(ascend)
#define DECLARED(name) PyObject *bind_##name(PyObject *, PyObject *);
#define LISTED(name) {#name, bind_##name, METH_VARARGS},
FUNCTIONS(DECLARED)

PyMODINIT_FUNC PyInit__kernels(void) {
    static PyMethodDef functions[] = {FUNCTIONS(LISTED) {NULL}};
    static PyModuleDef module = {PyModuleDef_HEAD_INIT, "_kernels", NULL, -1, functions};
    import_array();
    return PyModule_Create(&module);
}
