/* What the inner loops share. */
#include "binding.h"

#ifdef _WIN32
#define INLINE static __forceinline
#define restrict __restrict
#else
#define INLINE static inline __attribute__((always_inline))
#endif

/* The loader picks the clone that the processor can run. Naming a model, as in arch=haswell, would
 * pick it on that very model alone. */
#if !defined(__x86_64__) || !defined(__GLIBC__) || defined(__clang__)
#define CLONED
#elif __GNUC__ >= 12
#define CLONED __attribute__((target_clones("arch=x86-64-v3", "default")))
#else
#define CLONED __attribute__((target_clones("fma", "default")))
#endif

typedef struct { double x, y, z; } vec;

INLINE idx least(idx a, idx b) { return a < b ? a : b; }
INLINE vec plus(vec a, vec b) { return (vec){a.x + b.x, a.y + b.y, a.z + b.z}; }
INLINE vec sub(vec a, vec b) { return (vec){a.x - b.x, a.y - b.y, a.z - b.z}; }
INLINE vec times(double s, vec a) { return (vec){s * a.x, s * a.y, s * a.z}; }
INLINE double dot(vec a, vec b) { return a.x * b.x + a.y * b.y + a.z * b.z; }
INLINE vec cross(vec a, vec b) {
    return (vec){a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x};
}

/* Four doubles. Left to itself, the compiler does not keep such sums in vector registers. */
#ifdef __GNUC__
typedef double four __attribute__((vector_size(32), aligned(8), may_alias));
#define ADD_TIMES(sum, factor, other) ((sum) += (factor) * (other))
#define UNROLLED _Pragma("GCC unroll 4")
#else
typedef struct { double at[4]; } four;
#define ADD_TIMES(sum, factor, other) \
    for (int lane = 0; lane < 4; lane++) (sum).at[lane] += (factor) * (other).at[lane]
#define UNROLLED
#endif

/* Every kernel returns 0, or 1 if it could not get this scratch space, which it frees. */
#define SCRATCH(type, name, count) \
    type *restrict name = malloc(((count) + 1) * sizeof(type)); \
    if (!name) return 1

/* out[i] -= the sum over k of weights[k] * columns[k * stride + i], for i in from..to. */
INLINE void subtract_columns(double *restrict out, const double *columns, idx stride,
                             const double *weights, idx count, idx from, idx to) {
    idx k = 0;
    for (; k + 4 <= count; k += 4) {
        const double *a = columns + k * stride, *b = a + stride, *c = b + stride, *d = c + stride;
        double p = weights[k], q = weights[k + 1], r = weights[k + 2], s = weights[k + 3];
        for (idx i = from; i < to; i++) out[i] -= (p * a[i] + q * b[i]) + (r * c[i] + s * d[i]);
    }
    for (; k < count; k++) {
        const double *a = columns + k * stride, p = weights[k];
        for (idx i = from; i < to; i++) out[i] -= p * a[i];
    }
}

INLINE double product(const double *a, const double *b, idx count) {
    double total = 0;
    idx j = 0;
#ifdef __GNUC__
    if (count >= 8) {
        four sums[4] = {{0}};
        const four *p = (const four *)a, *q = (const four *)b;
        for (; j + 16 <= count; j += 16)
            UNROLLED for (idx k = 0; k < 4; k++) sums[k] += p[j / 4 + k] * q[j / 4 + k];
        for (; j + 4 <= count; j += 4) sums[0] += p[j / 4] * q[j / 4];
        four all = (sums[0] + sums[1]) + (sums[2] + sums[3]);
        total = (all[0] + all[1]) + (all[2] + all[3]);
    }
#endif
    for (; j < count; j++) total += a[j] * b[j];
    return total;
}

/* A symmetric nine-point stencil is five arrays of rows x cols: the coupling of node (i, j) to
 * itself (c), to (i, j+1) (e), (i+1, j) (up), (i+1, j+1) (ur) and (i+1, j-1) (ul). Columns always
 * wrap round; on a grid that is not periodic the couplings across the seam are zero. In these
 * macros, v is the row of the vector. */
#define AT_FIRST(BODY) { idx j = 0, left = cols - 1, right = 1; (void)left; (void)right; BODY; }
#define AT_LAST(BODY) { idx j = cols - 1, left = j - 1, right = 0; (void)left; (void)right; BODY; }
#define WITHIN(from, to, BODY) for (idx j = from; j < to; j++) { \
    idx left = j - 1, right = j + 1; (void)left; (void)right; BODY; }
#define ALONG_ROW(BODY) AT_FIRST(BODY) WITHIN(1, cols - 1, BODY) AT_LAST(BODY)
#define ABOVE_SIDES (ur[j] * v[right + cols] + ul[j] * v[left + cols])
#define ABOVE (up[j] * v[j + cols] + ABOVE_SIDES)
#define BELOW (up[j - cols] * v[j - cols] + ur[left - cols] * v[left - cols] \
               + ul[right - cols] * v[right - cols])
#define BESIDE (e[j] * v[right] + e[left] * v[left])
