/* Makes Python functions of the kernels. Each kernel lists its parameters once, in a macro:
 *
 *   _(VALUE, type, name, condition)  an idx, a double or a record, which must meet the condition
 *   _(IN, type, name, length)        a contiguous array of at least that length
 *   _(OUT, type, name, length)       the same, and writable
 *   _(LET, type, name, value)        no argument, but a value that follows from earlier ones
 *
 * From the list come its prototype, a struct of its arguments, and a function that checks them and
 * returns the call. The indices that an array holds are not checked.
 */
#include <Python.h>

typedef Py_ssize_t idx;
#define LENGTH(array) array##_length /* of an earlier parameter */
#define OR_NONE(length) (-1 - (length)) /* None may stand for the array, and becomes NULL */

/* A call covers the indices from..to, which threads may share unless it is SERIAL. If it is SEAMED,
 * neighbouring indices write to the same nodes, so those between the parts run last. */
enum { SERIAL, PARALLEL, SEAMED };
typedef struct { int (*run)(const void *, idx, idx); idx from, to, mode, parts; void *given; } job;
int in_parts(const job *task);

/* These take the next argument, or set a Python exception. */
typedef struct { const char *function, *parameter; PyObject *given; idx taken; } reader;
enum { double_items, vec_items, float_items, int_items, idx_items };
idx read_idx(reader *in);
double read_double(reader *in);
void *read_record(reader *in, const char *type);
void *read_array(reader *in, int items, int written, idx wanted, idx *length);
PyObject *refuse(reader *in, PyObject *error, const char *wanted, const char *detail);
PyObject *bound(reader *in, job task, const void *arguments, size_t size);

#define TYPE_VALUE(type) type
#define TYPE_LET(type) type
#define TYPE_IN(type) const type *
#define TYPE_OUT(type) type *restrict
#define MEMBER(kind, type, name, check) TYPE_##kind(type) name;
#define PARAMETER(kind, type, name, check) TYPE_##kind(type) name,
#define LOCAL(kind, type, name, check) name,
#define STORED(kind, type, name, check) stored->name,
#define READ(kind, type, name, check) \
    in.parameter = #name; READ_##kind(type, name, check); if (PyErr_Occurred()) return NULL;
#define READ_VALUE(type, name, condition) type name = read_##type(&in); \
    if (!PyErr_Occurred() && !(condition)) refuse(&in, PyExc_ValueError, "only", #condition)
#define READ_LET(type, name, value) type name = value
#define READ_IN(type, name, length) READ_ARRAY(type, name, length, 0)
#define READ_OUT(type, name, length) READ_ARRAY(type, name, length, 1)
#define READ_ARRAY(type, name, length, written) idx LENGTH(name); \
    type *name = read_array(&in, type##_items, written, length, &LENGTH(name))

#define BINDER(name, LIST, run, from, to, mode) \
    struct name { LIST(MEMBER) }; \
    PyObject *bind_##name(PyObject *module, PyObject *given) { \
        reader in = {#name, "", given, 0}; \
        LIST(READ) \
        struct name arguments = {LIST(LOCAL)}; \
        return bound(&in, (job){run, from, to, mode}, &arguments, sizeof arguments); \
    }

/* Checked values that several kernels take as one argument, of the type `name`. */
#define RECORD(name, LIST) \
    BINDER(name, LIST, NULL, 0, 0, SERIAL) \
    typedef const struct name *name; \
    static name read_##name(reader *in) { return read_record(in, #name); }

/* The body follows. It works on a part from..to of the indices first..last. */
#define PROTOTYPE(name, LIST) CLONED static int name(LIST(PARAMETER) idx from, idx to)
#define KERNEL(name, LIST, first, last, mode) \
    static int run_##name(const void *, idx, idx); \
    BINDER(name, LIST, run_##name, first, last, mode) \
    PROTOTYPE(name, LIST); \
    static int run_##name(const void *given, idx from, idx to) { \
        const struct name *stored = given; \
        return name(LIST(STORED) from, to); \
    } \
    PROTOTYPE(name, LIST)
