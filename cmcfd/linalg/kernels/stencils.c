/* Stencils in double precision: see linalg/stencil.py and linalg/lobpcg.py. */
#include "common.h"

INLINE void apply_row(idx rows, idx cols, const double *s, const double *x, idx i,
                      double *restrict out) {
    idx n = rows * cols;
    const double *c = s + i * cols, *e = c + n, *up = e + n, *ur = up + n, *ul = ur + n;
    const double *v = x + i * cols;
    ALONG_ROW(out[j] = c[j] * v[j] + BESIDE)
    if (i + 1 < rows) { ALONG_ROW(out[j] += ABOVE) }
    if (i > 0) { ALONG_ROW(out[j] += BELOW) }
}

/* out = A x + factor * weights * x, or A x alone if there are no weights. */
#define APPLY(_) _(VALUE, idx, rows, rows > 0) _(VALUE, idx, cols, cols > 1) \
    _(IN, double, s, 5 * rows * cols) _(IN, double, x, rows * cols) _(VALUE, double, factor, 1) \
    _(IN, double, weights, OR_NONE(rows * cols)) _(OUT, double, out, rows * cols)
KERNEL(apply, APPLY, 0, rows, PARALLEL) {
    for (idx i = from; i < to; i++) {
        apply_row(rows, cols, s, x, i, out + i * cols);
        for (idx k = i * cols; weights && k < (i + 1) * cols; k++)
            out[k] += factor * weights[k] * x[k];
    }
    return 0;
}

/* For the vectors k >= first and l <= k of a block, add x_k A x_l and x_k M x_l to
 * sums[band][0 or 1][k][l], where each band has an equal share of the rows. */
#define FORMS(_) _(VALUE, idx, rows, rows > 0) _(VALUE, idx, cols, cols > 1) \
    _(IN, double, s, 5 * rows * cols) _(IN, double, mass, rows * cols) _(IN, double, block, 0) \
    _(LET, idx, count, LENGTH(block) / (rows * cols)) \
    _(VALUE, idx, first, count > 0 && first <= count) _(OUT, double, sums, 2 * count * count) \
    _(LET, idx, bands, LENGTH(sums) / (2 * count * count))
KERNEL(forms, FORMS, 0, bands, PARALLEL) {
    idx n = rows * cols, lines = 1 + 512 / cols, band = (rows + bands - 1) / bands;
    SCRATCH(double, image, 2 * lines * cols);
    double *restrict weighted = image + lines * cols;
    for (idx b = from; b < to; b++)
        for (idx i = b * band, end = least(rows, i + band); i < end; i += lines)
            for (idx k = first; k < count; k++) {
                idx own = least(lines, end - i), length = own * cols;
                const double *x = block + k * n + i * cols, *m = mass + i * cols;
                double *stiffness = sums + (2 * b * count + k) * count;
                for (idx r = 0; r < own; r++)
                    apply_row(rows, cols, s, block + k * n, i + r, image + r * cols);
                for (idx j = 0; j < length; j++) weighted[j] = m[j] * x[j];
                for (idx l = 0; l <= k; l++) {
                    stiffness[l] += product(image, block + l * n + i * cols, length);
                    stiffness[count * count + l] +=
                        product(weighted, block + l * n + i * cols, length);
                }
            }
    free(image);
    return 0;
}

#define CHUNK 128

/* In place: the first rows of a block of vectors become mix (count x used) times the rows. */
#define RECOMBINE(_) _(VALUE, idx, n, 1) _(VALUE, idx, count, 1) _(VALUE, idx, used, 1) \
    _(OUT, double, block, Py_MAX(count, used) * n) _(IN, double, mix, count * used)
KERNEL(recombine, RECOMBINE, 0, n, PARALLEL) {
    SCRATCH(double, old, used * CHUNK);
    for (idx j = from; j < to; j += CHUNK) {
        idx length = least(CHUNK, to - j);
        for (idx k = 0; k < used; k++)
            for (idx i = 0; i < length; i++) old[k * CHUNK + i] = -block[k * n + j + i];
        for (idx k = 0; k < count; k++) {
            memset(block + k * n + j, 0, length * sizeof(double));
            subtract_columns(block + k * n + j, old, CHUNK, mix + k * used, used, 0, length);
        }
    }
    free(old);
    return 0;
}

/* Between the nodes and a table of patches, whose entries hold the nodes in index. */
#define SPREAD(_) _(IN, int, index, 0) _(VALUE, idx, width, 1) _(IN, double, values, width) \
    _(OUT, double, table, LENGTH(index) * width)
KERNEL(spread, SPREAD, 0, LENGTH(index), PARALLEL) {
    if (width == 3)
        for (idx k = from; k < to; k++) ((vec *)table)[k] = ((const vec *)values)[index[k]];
    else if (width == 1)
        for (idx k = from; k < to; k++) table[k] = values[index[k]];
    else
        for (idx k = from; k < to; k++)
            for (idx c = 0; c < width; c++) table[k * width + c] = values[index[k] * width + c];
    return 0;
}
