/* The multigrid cycle, in single precision: see linalg/cycle.py.
 *
 * Near a pole, the couplings round a ring are a million times the others. So they only ever enter
 * through factors that were computed in double precision, and never through a residual.
 */
#include "common.h"

#if defined(__SSE2__) || defined(_M_X64)
#include <xmmintrin.h> /* solutions decay along a line, and subnormal numbers are slow */
#define BEGIN unsigned mode = _mm_getcsr(); _mm_setcsr(mode | 0x8040)
#define END _mm_setcsr(mode); return 0
#else
#define BEGIN
#define END return 0
#endif

/* A row's role is 0 if it is pinned or a seam, and else its colour, 1 or 2. So is a column's, of
 * which those from j0 to j1 have a colour. Every array has a row of zeros before and after it. */
typedef struct {
    idx rows, cols, height, j0, j1;
    const int *row_roles, *column_roles;
    float *e, *up, *ur, *ul, *row_pivots, *wraps, *column_pivots, *b, *x;
} level;

#define ROW(i) \
    const float *e = it->e + (i) * cols, *up = it->up + (i) * cols, *ur = it->ur + (i) * cols, \
                *ul = it->ul + (i) * cols, *v = it->x + (i) * cols, *b = it->b + (i) * cols; \
    (void)e; (void)b

/* The couplings, and for each row its inverse pivots and the Sherman-Morrison vector that closes
 * it into a ring. */
API int factor_rows(const level *it, const double *s, idx from, idx to) {
    idx cols = it->cols, n = it->rows * cols, j0 = it->j0, j1 = it->j1;
    SCRATCH(double, pivot, 2 * cols);
    double *restrict z = pivot + cols;
    BEGIN;
    for (idx i = from; i < to; i++) {
        const double *c = s + i * cols, *e = c + n, wrap = e[cols - 1];
        float *couplings[] = {it->e, it->up, it->ur, it->ul};
        for (idx k = 0; k < 4; k++)
            for (idx j = 0; j < cols; j++) couplings[k][i * cols + j] = (float)e[k * n + j];
        if (!it->row_roles[i]) continue;
        pivot[j0] = 1 / (c[j0] - wrap), z[j0] = 1;
        for (idx j = j0 + 1; j < j1; j++) {
            pivot[j] = 1 / (c[j] - (j == j1 - 1) * wrap - e[j - 1] * e[j - 1] * pivot[j - 1]);
            z[j] = -e[j - 1] * pivot[j - 1] * z[j - 1];
        }
        for (idx j = j0; j < j1; j++) it->row_pivots[i * cols + j] = (float)pivot[j];
        if (wrap == 0) continue;
        double last = z[cols - 1] = (z[cols - 1] + 1) * pivot[cols - 1];
        for (idx j = cols - 2; j >= 0; j--) z[j] = last = z[j] * pivot[j] - e[j] * pivot[j] * last;
        double k = wrap / (1 + wrap * (z[0] + z[cols - 1]));
        for (idx j = 0; j < cols; j++) it->wraps[i * cols + j] = (float)(k * z[j]);
    }
    free(pivot);
    END;
}

/* The range counts patches if there are several, and else columns. */
#define SHARE_OF_COLUMNS \
    idx cols = it->cols, several = it->height < it->rows; \
    idx i0 = several ? from * it->height : 0, i1 = several ? to * it->height : it->rows; \
    idx j0 = several || from < it->j0 ? it->j0 : from, j1 = several ? it->j1 : least(to, it->j1)

API int factor_columns(const level *it, const double *s, idx from, idx to) {
    SHARE_OF_COLUMNS;
    SCRATCH(double, fill, cols);
    memset(fill, 0, cols * sizeof(double));
    for (idx i = i0; i < i1; i++) {
        const double *c = s + i * cols, *up = c + 2 * it->rows * cols;
        if (!it->row_roles[i]) memset(fill, 0, cols * sizeof(double));
        else for (idx j = j0; j < j1; j++) {
            double pivot = 1 / (c[j] - fill[j]);
            it->column_pivots[i * cols + j] = (float)pivot;
            fill[j] = up[j] * up[j] * pivot;
        }
    }
    free(fill);
    return 0;
}

/* t[k step] += l[k step] t[(k - 1) step] for 0 < k < count, where the step is 1 or -1. */
INLINE void recur(float *restrict t, const float *l, idx count, idx step) {
    idx k = 1;
#if defined(__clang__) || __GNUC__ >= 12
    /* Two sets of four terms are combined in two rounds. PICK counts in the order of the
     * recurrence, and from 8 in its second vector. */
    typedef float lanes __attribute__((vector_size(32), aligned(4), may_alias));
#define BACK(k) ((k) < 8 ? 7 - (k) : 23 - (k))
#define PICK(v, w, a, b, c, d, e, f, g, h) (step > 0 \
    ? __builtin_shufflevector(v, w, a, b, c, d, e, f, g, h) \
    : __builtin_shufflevector(v, w, BACK(h), BACK(g), BACK(f), BACK(e), BACK(d), BACK(c), \
                              BACK(b), BACK(a)))
#define ROUND(...) sum += gain * PICK(sum, zero, __VA_ARGS__), gain *= PICK(gain, one, __VA_ARGS__)
#define TERM(v, k) PICK(v, v, k, k, k, k, k, k, k, k)
    lanes zero = {0}, one = zero + 1, last = zero + t[0];
    for (; k + 8 <= count; k += 8) {
        idx first = step > 0 ? k : -k - 7;
        lanes sum = *(lanes *)(t + first), gain = *(const lanes *)(l + first);
        ROUND(8, 0, 10, 2, 12, 4, 14, 6);
        ROUND(8, 8, 1, 1, 12, 12, 5, 5);
        lanes middle = TERM(sum, 3) + TERM(gain, 3) * last;
        *(lanes *)(t + first) = sum + gain * PICK(last, middle, 0, 1, 2, 3, 12, 13, 14, 15);
        last = TERM(sum, 7) + TERM(gain, 7) * middle;
    }
#endif
    for (float end = t[(k - 1) * step]; k < count; k++)
        t[k * step] = end = t[k * step] + l[k * step] * end;
}

/* Solve exactly along the rows of one colour. If alone, their neighbours count as zero. */
API int sweep_rows(const level *it, idx colour, idx alone, idx from, idx to) {
    idx cols = it->cols, j0 = it->j0, j1 = it->j1;
    SCRATCH(float, t, 2 * cols + 1);
    float *restrict l = t + cols + 1;
    BEGIN;
    for (idx i = from; i < to; i++) {
        if (it->row_roles[i] != colour) continue;
        ROW(i);
        const float *pivot = it->row_pivots + i * cols, *z = it->wraps + i * cols;
        float *x = it->x + i * cols;
        if (alone) memcpy(t, b, cols * sizeof(float));
        else { ALONG_ROW(t[j] = b[j] - ABOVE - BELOW) }
        if (j0 > 0) t[1] -= e[0] * v[0];
        if (j1 < cols) t[j1 - 1] -= e[j1 - 1] * v[j1];
        for (idx j = j0; j < j1; j++) l[j] = -e[j] * pivot[j];
        recur(t + j0, l + j0 - 1, j1 - j0, 1);
        for (idx j = j0; j < j1; j++) t[j] *= pivot[j];
        recur(t + j1 - 1, l + j1 - 1, j1 - j0, -1);
        float ends = t[0] + t[cols - 1];
        if (e[cols - 1] == 0) memcpy(x + j0, t + j0, (j1 - j0) * sizeof(float));
        else for (idx j = 0; j < cols; j++) x[j] = t[j] - ends * z[j];
    }
    free(t);
    END;
}

/* Solve exactly along the columns of one colour. */
API int sweep_columns(const level *it, idx which, idx from, idx to) {
    SHARE_OF_COLUMNS;
    const int *roles = it->column_roles, colour = (int)which;
    idx height = it->height, inner0 = j0 ? j0 : 1, inner1 = least(j1, cols - 1);
    SCRATCH(float, t, cols);
    BEGIN;
    for (idx first = i0; first < i1; first += height) {
        for (idx i = first; i < first + height; i++) {
            if (!it->row_roles[i]) continue;
            ROW(i);
            const float *pivot = it->column_pivots + i * cols;
            float *x = it->x + i * cols;
#define ELIMINATED t[j] = (b[j] - BESIDE - ABOVE_SIDES - BELOW) * pivot[j]
            if (j0 == 0) AT_FIRST(ELIMINATED)
            WITHIN(inner0, inner1, ELIMINATED)
            if (j1 == cols) AT_LAST(ELIMINATED)
            for (idx j = j0; j < j1; j++) {
                float fresh = t[j], old = x[j];
                x[j] = roles[j] == colour ? fresh : old;
            }
        }
        for (idx i = first + height - 2; i >= first; i--) {
            const float *up = it->up + i * cols, *pivot = it->column_pivots + i * cols;
            float *x = it->x + i * cols;
            for (idx j = j0; j < j1; j++) {
                float old = x[j], fresh = old - up[j] * pivot[j] * x[j + cols];
                x[j] = roles[j] == colour ? fresh : old;
            }
        }
    }
    free(t);
    END;
}

/* b - A x at some ascending places, where x is zero. */
API int residual_at(const level *it, const idx *places, double *out, idx from, idx to) {
    for (idx k = from, cols = it->cols, i = places[from] / cols; k < to; k++) {
        while (places[k] >= (i + 1) * cols) i++;
        idx j = places[k] - i * cols, left = j ? j - 1 : cols - 1, right = j + 1 < cols ? j + 1 : 0;
        ROW(i);
        out[k] = b[j] - BESIDE - ABOVE - BELOW;
    }
    return 0;
}

/* x there becomes the values with those numbers, or zero if there are none. */
API int set_at(const level *it, const idx *places, const idx *numbers, const double *values,
               idx from, idx to) {
    for (idx k = from; k < to; k++) it->x[places[k]] = values ? (float)values[numbers[k]] : 0;
    return 0;
}

/* From double precision to b, and back from x, times a factor. */

API int load(const level *it, const double *f, const double *factor, idx from, idx to) {
    for (idx k = from; k < to; k++) it->b[k] = (float)(*factor * f[k]);
    return 0;
}

API int unload(const level *it, double *restrict out, const double *factor, idx from, idx to) {
    for (idx k = from; k < to; k++) out[k] = *factor * it->x[k];
    return 0;
}

/* Add a multiple of a row of the residual that the first sweeps from zero have left. */
INLINE void add_residual(const level *it, idx i, float weight, idx swept, float *restrict t) {
    idx cols = it->cols, role = it->row_roles[i];
    ROW(i);
    if (!swept) { ALONG_ROW(t[j] += weight * b[j]) return; }
    if (role == 0) { ALONG_ROW(t[j] += weight * (b[j] - ABOVE - BELOW)) return; }
    if (role == 1) { ALONG_ROW(t[j] -= weight * (ABOVE + BELOW)) }
#define UNSOLVED t[j] += weight * (b[j] - BESIDE - (role == 1 ? 0 : ABOVE + BELOW))
    if (it->j0 > 0) AT_FIRST(UNSOLVED)
    if (it->j1 < cols) AT_LAST(UNSOLVED)
}

/* The transfers, for the coarse rows from..to. */

API int descend(const level *it, const axis *down, const axis *along, idx swept,
                float *restrict out, idx from, idx to) {
    idx cols = it->cols;
    SCRATCH(float, t, cols);
    BEGIN;
    for (idx k = from; k < to; k++) {
        float b = (float)share_before(down, k), a = (float)down->shares[k];
        memset(t, 0, (cols + 1) * sizeof(float));
        add_residual(it, down->kept[k], 1, swept, t);
        if (b != 0) add_residual(it, down->kept[k] - 1, b, swept, t);
        if (a != 0) add_residual(it, down->kept[k] + 1, a, swept, t);
        float before = (float)share_before(along, 0) * t[cols - 1];
        for (idx c = 0; c < along->count; c++) {
            float share = (float)along->shares[c], *own = t + along->kept[c];
            out[k * along->count + c] = before + own[0] + share * own[1];
            before = share == 0 ? 0 : (1 - share) * own[1];
        }
    }
    free(t);
    END;
}

INLINE void widen(const axis *along, const float *v, float *restrict t) {
    for (idx c = 0; c < along->count; c++) {
        float next = v[c + 1 < along->count ? c + 1 : 0], share = (float)along->shares[c];
        t[along->kept[c]] = v[c];
        t[along->kept[c] + 1] = share * v[c] + (1 - share) * next;
    }
}

API int ascend(const level *it, const axis *down, const axis *along, const float *coarse, idx from,
               idx to) {
    idx cols = it->cols;
    SCRATCH(float, t, 2 * cols + 2);
    float *here = t, *next = t + cols + 1;
    BEGIN;
    widen(along, coarse + from * along->count, here);
    for (idx k = from; k < to; k++) {
        float *x = it->x + down->kept[k] * cols, *old = here, share = (float)down->shares[k];
        for (idx j = 0; j < cols; j++) x[j] += here[j];
        if (k + 1 == down->count) break;
        widen(along, coarse + (k + 1) * along->count, next);
        if (share != 0)
            for (idx j = 0; j < cols; j++) x[cols + j] += share * here[j] + (1 - share) * next[j];
        here = next, next = old;
    }
    free(t);
    END;
}
