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
 * which those from j0 to j1 have a colour. Every field has a row of zeros before and after it. */
enum { E, UP, UR, UL, ROW_PIVOTS, WRAPS, COLUMN_PIVOTS, B, X, FIELDS };
#define LEVEL(_) _(IN, int, row_roles, 1) _(IN, int, column_roles, 2) \
    _(LET, idx, rows, LENGTH(row_roles)) _(LET, idx, cols, LENGTH(column_roles)) \
    _(LET, idx, size, rows * cols) _(VALUE, idx, height, height > 0 && rows % height == 0) \
    _(VALUE, idx, j0, j0 <= 1) _(VALUE, idx, j1, j1 > j0 && (j1 == cols || j1 == cols - 1)) \
    _(OUT, float, fields, FIELDS * (rows + 2) * cols) _(LET, idx, pitch, LENGTH(fields) / FIELDS)
RECORD(level, LEVEL)

#define FIELD(name, i) (it->fields + (name) * it->pitch + ((i) + 1) * it->cols)
#define ROW(i) \
    const float *e = FIELD(E, i), *up = FIELD(UP, i), *ur = FIELD(UR, i), *ul = FIELD(UL, i), \
                *v = FIELD(X, i), *b = FIELD(B, i); \
    (void)e; (void)b

/* The couplings, and for each row its inverse pivots and the Sherman-Morrison vector that closes
 * it into a ring. */
#define FACTOR_ROWS(_) _(VALUE, level, it, 1) _(IN, double, s, 5 * it->size)
KERNEL(factor_rows, FACTOR_ROWS, 0, it->rows, PARALLEL) {
    idx cols = it->cols, n = it->size, j0 = it->j0, j1 = it->j1;
    SCRATCH(double, pivot, 2 * cols);
    double *restrict z = pivot + cols;
    BEGIN;
    for (idx i = from; i < to; i++) {
        const double *c = s + i * cols, *e = c + n, wrap = e[cols - 1];
        for (idx k = E; k <= UL; k++)
            for (idx j = 0; j < cols; j++) FIELD(k, i)[j] = (float)e[k * n + j];
        if (!it->row_roles[i]) continue;
        pivot[j0] = 1 / (c[j0] - wrap), z[j0] = 1;
        for (idx j = j0 + 1; j < j1; j++) {
            pivot[j] = 1 / (c[j] - (j == j1 - 1) * wrap - e[j - 1] * e[j - 1] * pivot[j - 1]);
            z[j] = -e[j - 1] * pivot[j - 1] * z[j - 1];
        }
        for (idx j = j0; j < j1; j++) FIELD(ROW_PIVOTS, i)[j] = (float)pivot[j];
        if (wrap == 0) continue;
        double last = z[cols - 1] = (z[cols - 1] + 1) * pivot[cols - 1];
        for (idx j = cols - 2; j >= 0; j--) z[j] = last = z[j] * pivot[j] - e[j] * pivot[j] * last;
        double k = wrap / (1 + wrap * (z[0] + z[cols - 1]));
        for (idx j = 0; j < cols; j++) FIELD(WRAPS, i)[j] = (float)(k * z[j]);
    }
    free(pivot);
    END;
}

/* The range counts patches if there are several, and else columns. */
#define COLUMN_RANGE (it->height < it->rows ? it->rows / it->height : it->cols)
#define SHARE_OF_COLUMNS \
    idx cols = it->cols, several = it->height < it->rows; \
    idx i0 = several ? from * it->height : 0, i1 = several ? to * it->height : it->rows; \
    idx j0 = several || from < it->j0 ? it->j0 : from, j1 = several ? it->j1 : least(to, it->j1)

#define FACTOR_COLUMNS(_) _(VALUE, level, it, 1) _(IN, double, s, 5 * it->size)
KERNEL(factor_columns, FACTOR_COLUMNS, 0, COLUMN_RANGE, PARALLEL) {
    SHARE_OF_COLUMNS;
    SCRATCH(double, fill, cols);
    memset(fill, 0, cols * sizeof(double));
    for (idx i = i0; i < i1; i++) {
        const double *c = s + i * cols, *up = c + 2 * it->size;
        if (!it->row_roles[i]) memset(fill, 0, cols * sizeof(double));
        else for (idx j = j0; j < j1; j++) {
            double pivot = 1 / (c[j] - fill[j]);
            FIELD(COLUMN_PIVOTS, i)[j] = (float)pivot;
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
#define SWEEP_ROWS(_) _(VALUE, level, it, 1) _(VALUE, idx, colour, colour > 0) \
    _(VALUE, idx, alone, 1)
KERNEL(sweep_rows, SWEEP_ROWS, 0, it->rows, PARALLEL) {
    idx cols = it->cols, j0 = it->j0, j1 = it->j1;
    SCRATCH(float, t, 2 * cols + 1);
    float *restrict l = t + cols + 1;
    BEGIN;
    for (idx i = from; i < to; i++) {
        if (it->row_roles[i] != colour) continue;
        ROW(i);
        const float *pivot = FIELD(ROW_PIVOTS, i), *z = FIELD(WRAPS, i);
        float *x = FIELD(X, i);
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
#define SWEEP_COLUMNS(_) _(VALUE, level, it, 1) _(VALUE, idx, which, which > 0)
KERNEL(sweep_columns, SWEEP_COLUMNS, 0, COLUMN_RANGE, PARALLEL) {
    SHARE_OF_COLUMNS;
    const int *roles = it->column_roles, colour = (int)which;
    idx height = it->height, inner0 = j0 ? j0 : 1, inner1 = least(j1, cols - 1);
    SCRATCH(float, t, cols);
    BEGIN;
    for (idx first = i0; first < i1; first += height) {
        for (idx i = first; i < first + height; i++) {
            if (!it->row_roles[i]) continue;
            ROW(i);
            const float *pivot = FIELD(COLUMN_PIVOTS, i);
            float *x = FIELD(X, i);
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
            const float *up = FIELD(UP, i), *pivot = FIELD(COLUMN_PIVOTS, i);
            float *x = FIELD(X, i);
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
#define RESIDUAL_AT(_) _(VALUE, level, it, 1) _(IN, idx, places, 0) \
    _(OUT, double, out, LENGTH(places))
KERNEL(residual_at, RESIDUAL_AT, 0, LENGTH(places), PARALLEL) {
    for (idx k = from, cols = it->cols, i = places[from] / cols; k < to; k++) {
        while (places[k] >= (i + 1) * cols) i++;
        idx j = places[k] - i * cols, left = j ? j - 1 : cols - 1, right = j + 1 < cols ? j + 1 : 0;
        ROW(i);
        out[k] = b[j] - BESIDE - ABOVE - BELOW;
    }
    return 0;
}

/* x there becomes the values with those numbers, or zero if there are none. */
#define SET_AT(_) _(VALUE, level, it, 1) _(IN, idx, places, 0) _(IN, idx, numbers, LENGTH(places)) \
    _(IN, double, values, OR_NONE(1))
KERNEL(set_at, SET_AT, 0, LENGTH(places), PARALLEL) {
    for (idx k = from; k < to; k++) FIELD(X, 0)[places[k]] = values ? (float)values[numbers[k]] : 0;
    return 0;
}

/* From double precision to b, and back from x, times a factor. */
#define LOAD(_) _(VALUE, level, it, 1) _(IN, double, f, it->size) _(VALUE, double, factor, 1)
KERNEL(load, LOAD, 0, it->size, PARALLEL) {
    for (idx k = from; k < to; k++) FIELD(B, 0)[k] = (float)(factor * f[k]);
    return 0;
}

#define UNLOAD(_) _(VALUE, level, it, 1) _(OUT, double, out, it->size) _(VALUE, double, factor, 1)
KERNEL(unload, UNLOAD, 0, it->size, PARALLEL) {
    for (idx k = from; k < to; k++) out[k] = factor * FIELD(X, 0)[k];
    return 0;
}

/* Add a multiple of a row of the residual that the first sweeps from zero have left. */
INLINE void add_residual(level it, idx i, float weight, idx swept, float *restrict t) {
    idx cols = it->cols, role = it->row_roles[i];
    ROW(i);
    if (!swept) { ALONG_ROW(t[j] += weight * b[j]) return; }
    if (role == 0) { ALONG_ROW(t[j] += weight * (b[j] - ABOVE - BELOW)) return; }
    if (role == 1) { ALONG_ROW(t[j] -= weight * (ABOVE + BELOW)) }
#define UNSOLVED t[j] += weight * (b[j] - BESIDE - (role == 1 ? 0 : ABOVE + BELOW))
    if (it->j0 > 0) AT_FIRST(UNSOLVED)
    if (it->j1 < cols) AT_LAST(UNSOLVED)
}

/* The lines that a coarser lattice keeps, followed by the count of fine ones. Where one is left out
 * after line k, it takes that share of k and the rest of k + 1; elsewhere the share is 0. */
#define AXIS(_) _(IN, double, shares, 1) _(LET, idx, count, LENGTH(shares)) \
    _(IN, idx, kept, count + 1) _(LET, idx, fine, kept[count])
RECORD(axis, AXIS)

/* The share of line k that the fine line before it takes. */
INLINE double share_before(axis lines, idx k) {
    double other = lines->shares[(k ? k : lines->count) - 1];
    return other == 0 ? 0 : 1 - other;
}

/* From the three diagonals of one row's couplings to another, those on the kept columns. */
INLINE void coarsen_along(idx cols, axis along, const double *low, const double *middle,
                          const double *high, double *restrict new_low,
                          double *restrict new_middle, double *restrict new_high) {
    for (idx k = 0; k < along->count; k++) {
        idx j = along->kept[k], left = j ? j - 1 : cols - 1, right = j + 1 < cols ? j + 1 : 0;
        double b = share_before(along, k), a = along->shares[k];
        new_low[k] = (1 - b) * (b * middle[left] + low[j]) + b * low[left];
        new_middle[k] = middle[j] + b * (b * middle[left] + high[left] + low[j])
                        + a * (a * middle[right] + high[j] + low[right]);
        new_high[k] = (1 - a) * (a * middle[right] + high[j]) + a * high[right];
    }
}

/* The product P^T A P, for the coarse rows from..to. */
#define GALERKIN(_) _(VALUE, axis, down, 1) _(VALUE, axis, along, along->fine > 1) \
    _(IN, double, s, 5 * down->fine * along->fine) \
    _(OUT, double, out, 5 * down->count * along->count)
KERNEL(galerkin, GALERKIN, 0, down->count, PARALLEL) {
    idx cols = along->fine, n = down->fine * cols, m = down->count * along->count;
    SCRATCH(double, low, 4 * cols);
    double *restrict middle = low + cols, *restrict high = middle + cols, *spare = high + cols;
    for (idx k = from; k < to; k++) {
        const double *c = s + down->kept[k] * cols, *e = c + n, *up = e + n, *ur = up + n;
        const double *ul = ur + n, b = share_before(down, k), a = down->shares[k];
        double *o = out + k * along->count;
        ALONG_ROW(middle[j] = c[j]; high[j] = e[j])
        if (b != 0) {
            ALONG_ROW(middle[j] += b * (b * c[j - cols] + 2 * up[j - cols]);
                      high[j] += b * (b * e[j - cols] + ur[j - cols] + ul[right - cols]))
        }
        if (a != 0) {
            ALONG_ROW(middle[j] += a * (a * c[j + cols] + 2 * up[j]);
                      high[j] += a * (a * e[j + cols] + ur[j] + ul[right]))
        }
        ALONG_ROW(low[j] = high[left])
        coarsen_along(cols, along, low, middle, high, spare, o, o + m);
        if (a != 0) {
            ALONG_ROW(low[j] = (1 - a) * (a * e[left + cols] + ul[j]) + a * ul[j + cols])
            ALONG_ROW(middle[j] = (1 - a) * (a * c[j + cols] + up[j]) + a * up[j + cols])
            ALONG_ROW(high[j] = (1 - a) * (a * e[j + cols] + ur[j]) + a * ur[j + cols])
            ul = low, up = middle, ur = high;
        }
        coarsen_along(cols, along, ul, up, ur, o + 4 * m, o + 2 * m, o + 3 * m);
    }
    free(low);
    return 0;
}

/* The transfers, for the coarse rows from..to. */
#define TRANSFER(_) _(VALUE, level, it, 1) _(VALUE, axis, down, down->fine == it->rows) \
    _(VALUE, axis, along, along->fine == it->cols)

#define DESCEND(_) TRANSFER(_) _(VALUE, idx, swept, 1) \
    _(OUT, float, out, down->count * along->count)
KERNEL(descend, DESCEND, 0, down->count, PARALLEL) {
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

INLINE void widen(axis along, const float *v, float *restrict t) {
    for (idx c = 0; c < along->count; c++) {
        float next = v[c + 1 < along->count ? c + 1 : 0], share = (float)along->shares[c];
        t[along->kept[c]] = v[c];
        t[along->kept[c] + 1] = share * v[c] + (1 - share) * next;
    }
}

#define ASCEND(_) TRANSFER(_) _(IN, float, coarse, down->count * along->count)
KERNEL(ascend, ASCEND, 0, down->count, PARALLEL) {
    idx cols = it->cols;
    SCRATCH(float, t, 2 * cols + 2);
    float *here = t, *next = t + cols + 1;
    BEGIN;
    widen(along, coarse + from * along->count, here);
    for (idx k = from; k < to; k++) {
        float *x = FIELD(X, down->kept[k]), *old = here, share = (float)down->shares[k];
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
