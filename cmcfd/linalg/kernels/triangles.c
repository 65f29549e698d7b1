/* The area and the volume on triangles of weight 1/2: see discretisation/differences/triangles.py.
 *
 * A cell has the corners a = (i, j), b = (i+1, j), c = (i+1, j+1) and d = (i, j+1). A strip of
 * cells is computed into separate arrays, so that the loop takes vector instructions.
 */
#include "common.h"

#define STRIP 64
typedef double strip[STRIP + 8];

/* Rows i and i + 1 of a field with some components, from column j, wrapping round. With an index,
 * which gives the place of each entry of the table, the field is one of nodes. */
INLINE void fetch(strip *restrict out, const double *field, const int *index, idx components,
                  idx cols, idx i, idx j, idx count) {
    for (idx row = 0; row < 2; row++, out += components) {
        idx first = (i + row) * cols, last = first + (j + count < cols ? j + count : 0);
        if (index)
            for (idx k = 0; k < count; k++)
                for (idx c = 0; c < components; c++)
                    out[c][k] = field[index[first + j + k] * components + c];
        else
            for (idx k = 0; k < count; k++)
                for (idx c = 0; c < components; c++)
                    out[c][k] = field[(first + j + k) * components + c];
        for (idx c = 0; c < components; c++)
            out[c][count] = field[(index ? index[last] : last) * components + c];
    }
}

/* To row i of a field, add the shares of the cells' earlier and later corners. An index must run
 * through the inner columns one by one. */
INLINE void deposit(double *restrict field, const int *index, strip *earlier, strip *later,
                    idx components, idx cols, idx i, idx j, idx count) {
    idx first = i * cols + j, last = j + count < cols ? first + count : i * cols, inner = first;
    if (index) inner = index[first + 1] - 1, first = index[first], last = index[last];
    for (idx c = 0; c < components; c++) field[first * components + c] += earlier[c][0];
    for (idx k = 1; k < count; k++)
        for (idx c = 0; c < components; c++)
            field[(inner + k) * components + c] += earlier[c][k] + later[c][k - 1];
    for (idx c = 0; c < components; c++) field[last * components + c] += later[c][count - 1];
}

#define GET(from, k) ((vec){(from)[0][k], (from)[1][k], (from)[2][k]})
INLINE void put(strip *to, idx k, vec a) { to[0][k] = a.x; to[1][k] = a.y; to[2][k] = a.z; }
INLINE double inverse_of(double size) { return (size == 0 ? 0 : 1) / (size == 0 ? 1 : size); }

typedef struct { double area; vec flux, pull[3]; } facet;

INLINE facet measured(vec a, vec b, vec c) {
    vec ea = sub(c, b), eb = sub(a, c), ec = sub(b, a), big = cross(eb, ec);
    double size = sqrt(dot(big, big));
    vec n = times(0.25 * inverse_of(size), big);
    return (facet){size * (1. / 12), times(1. / 12, big),
                   {cross(n, ea), cross(n, eb), cross(n, ec)}};
}

/* A corner's share, from its own triangle and those of the corners before and after it. */
INLINE void share(strip *to, idx k, facet before, facet own, facet after) {
    to[0][k] = before.area + own.area + after.area;
    put(to + 1, k, plus(plus(before.flux, own.flux), after.flux));
    put(to + 4, k, plus(plus(before.pull[1], own.pull[0]), after.pull[2]));
}

/* A table with some cells in each row. Rows come in patches of the given height, with no cells
 * between them. With an index, x holds the nodes rather than the table. */
#define TABLE(_) _(VALUE, idx, rows, 1) _(VALUE, idx, cols, cols > 1) \
    _(VALUE, idx, height, height > 0) _(VALUE, idx, cells, cells <= cols) \
    _(IN, int, index, OR_NONE(rows * cols)) _(IN, double, x, index ? 3 : 3 * rows * cols)

#define MEASURE(_) TABLE(_) _(IN, int, outlets, OR_NONE(rows * cols)) \
    _(OUT, double, area, outlets ? LENGTH(x) / 3 : rows * cols) \
    _(OUT, double, flux, 3 * LENGTH(area)) _(OUT, double, tension, 3 * LENGTH(area))
KERNEL(measure, MEASURE, 0, rows - 1, SEAMED) {
    strip at[6], out[4][7];
    for (idx i = from; i < to; i++)
        for (idx j = 0; j < cells && (i + 1) % height; j += STRIP) {
            idx count = least(STRIP, cells - j);
            fetch(at, x, index, 3, cols, i, j, count);
            for (idx k = 0; k < count; k++) {
                vec a = GET(at, k), b = GET(at + 3, k), c = GET(at + 3, k + 1), d = GET(at, k + 1);
                facet fa = measured(a, b, d), fb = measured(b, c, a);
                facet fc = measured(c, d, b), fd = measured(d, a, c);
                share(out[0], k, fd, fa, fb);
                share(out[1], k, fa, fb, fc);
                share(out[2], k, fb, fc, fd);
                share(out[3], k, fc, fd, fa);
            }
            for (idx row = 0; row < 2; row++) {
                strip *earlier = out[row], *later = out[3 - row];
                deposit(area, outlets, earlier, later, 1, cols, i + row, j, count);
                deposit(flux, outlets, earlier + 1, later + 1, 3, cols, i + row, j, count);
                deposit(tension, outlets, earlier + 4, later + 4, 3, cols, i + row, j, count);
            }
        }
    return 0;
}

typedef struct { vec x, d; double p; } corner;
typedef struct { double self[3], onward[3]; } block; /* onward: ab, bc and ca */

INLINE double coupling(corner a, corner b, vec wa, vec wb, double na, double nb, vec n, double k) {
    return k * (dot(wa, wb) - na * nb) + dot(n, cross(a.d, b.d)) * 0.25
           - (a.p + b.p) * (dot(a.d, wb) + dot(b.d, wa)) * (1. / 48);
}

INLINE block second_variation(corner a, corner b, corner c) {
    vec ea = sub(c.x, b.x), eb = sub(a.x, c.x), ec = sub(b.x, a.x), big = cross(eb, ec);
    vec wa = cross(ea, a.d), wb = cross(eb, b.d), wc = cross(ec, c.d);
    double inverse = inverse_of(sqrt(dot(big, big))), k = inverse * 0.25;
    vec n = times(inverse, big);
    double na = dot(n, wa), nb = dot(n, wb), nc = dot(n, wc);
    return (block){
        {k * (dot(wa, wa) - na * na), k * (dot(wb, wb) - nb * nb), k * (dot(wc, wc) - nc * nc)},
        {coupling(a, b, wa, wb, na, nb, n, k), coupling(b, c, wb, wc, nb, nc, n, k),
         coupling(c, a, wc, wa, nc, na, n, k)}};
}

#define CORNER(row, k) ((corner){GET(at + 3 * row, k), GET(along + 3 * row, k), load[row][k]})

#define HESSIAN(_) TABLE(_) _(IN, double, d, LENGTH(x)) _(IN, double, p, LENGTH(x) / 3) \
    _(OUT, double, s, 5 * rows * cols)
KERNEL(hessian, HESSIAN, 0, rows - 1, SEAMED) {
    idx n = rows * cols;
    strip at[6], along[6], load[2], self[4], side[4], rising, falling, none = {0};
    for (idx i = from; i < to; i++)
        for (idx j = 0; j < cells && (i + 1) % height; j += STRIP) {
            idx count = least(STRIP, cells - j);
            fetch(at, x, index, 3, cols, i, j, count);
            fetch(along, d, index, 3, cols, i, j, count);
            fetch(load, p, index, 1, cols, i, j, count);
            for (idx k = 0; k < count; k++) {
                corner a = CORNER(0, k), b = CORNER(1, k);
                corner c = CORNER(1, k + 1), e = CORNER(0, k + 1);
                block ta = second_variation(a, b, e), tb = second_variation(b, c, a);
                block tc = second_variation(c, e, b), te = second_variation(e, a, c);
                self[0][k] = te.self[1] + ta.self[0] + tb.self[2];
                self[1][k] = ta.self[1] + tb.self[0] + tc.self[2];
                self[2][k] = tb.self[1] + tc.self[0] + te.self[2];
                self[3][k] = tc.self[1] + te.self[0] + ta.self[2];
                side[0][k] = ta.onward[0] + tb.onward[2];
                side[1][k] = tb.onward[0] + tc.onward[2];
                side[2][k] = tc.onward[0] + te.onward[2];
                side[3][k] = te.onward[0] + ta.onward[2];
                rising[k] = tb.onward[1] + te.onward[1];
                falling[k] = ta.onward[1] + tc.onward[1];
            }
            deposit(s, NULL, self, self + 3, 1, cols, i, j, count);
            deposit(s, NULL, self + 1, self + 2, 1, cols, i + 1, j, count);
            deposit(s + n, NULL, side + 3, &none, 1, cols, i, j, count);
            deposit(s + n, NULL, side + 1, &none, 1, cols, i + 1, j, count);
            deposit(s + 2 * n, NULL, side, side + 2, 1, cols, i, j, count);
            deposit(s + 3 * n, NULL, &rising, &none, 1, cols, i, j, count);
            deposit(s + 4 * n, NULL, &none, &falling, 1, cols, i, j, count);
        }
    return 0;
}

INLINE vec normal_of(const vec *row, idx cols, idx j, idx left, idx right) {
    vec n = cross(sub(row[j + cols], row[j - cols]), sub(row[right], row[left]));
    return times(1 / (sqrt(dot(n, n)) + 1e-300), n);
}

/* Unit normals from central differences, at the nodes of the inner rows. */
#define NORMALS(_) _(VALUE, idx, rows, rows > 0) _(VALUE, idx, cols, cols > 1) \
    _(IN, vec, x, rows * cols) _(OUT, vec, out, rows * cols)
KERNEL(normals, NORMALS, 1, rows - 1, PARALLEL) {
    for (idx i = from; i < to; i++) {
        ALONG_ROW(out[i * cols + j] = normal_of(x + i * cols, cols, j, left, right))
    }
    return 0;
}

/* Twice the slope at place k of 0..n, on a line of nodes that lie a step apart in their index. */
INLINE vec slope_at(const vec *x, const int *own, idx step, idx k, idx n) {
    if (k && k < n) return sub(x[own[step]], x[own[-step]]);
    if (k) step = -step;
    vec found = sub(times(4, sub(x[own[step]], x[*own])), sub(x[own[2 * step]], x[*own]));
    return times(k ? -1 : 1, found);
}

/* The same for whole patches of n x n cells, to second order on their sides too. */
#define PATCH_NORMALS(_) _(VALUE, idx, n, n > 1) _(IN, int, index, 0) _(IN, vec, x, 1) \
    _(IN, int, outlets, LENGTH(index)) _(OUT, vec, out, LENGTH(x))
KERNEL(patch_normals, PATCH_NORMALS, 0, LENGTH(index) / (n + 1) / (n + 1), PARALLEL) {
    for (idx patch = from, k = from * (n + 1) * (n + 1); patch < to; patch++)
        for (idx i = 0; i <= n; i++)
            for (idx j = 0; j <= n; j++, k++) {
                const int *own = index + k;
                vec big = cross(slope_at(x, own, n + 1, i, n), slope_at(x, own, 1, j, n));
                out[outlets[k]] = times(1 / (sqrt(dot(big, big)) + 1e-300), big);
            }
    return 0;
}
