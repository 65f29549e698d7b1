/* Inner loops for large grids. Each has a NumPy twin, against which it is tested.
 *
 * A symmetric nine-point stencil is five arrays of rows x cols: the coupling of node (i, j) to
 * itself, (i, j+1), (i+1, j), (i+1, j+1) and (i+1, j-1). Columns always wrap round; on a grid
 * that is not periodic the couplings across the seam are zero. The last two arguments of every
 * function give the range that one thread works on.
 */
#include <math.h>
#include <stddef.h>

#ifdef _WIN32
#define API __declspec(dllexport)
#define restrict __restrict
API void *PyInit__kernels(void) { return NULL; } /* the linker insists; ctypes loads this file */
#elif defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define API __attribute__((target_clones("arch=haswell", "default")))
#else
#define API
#endif

typedef ptrdiff_t idx;
typedef struct { double x, y, z; } vec;

static inline vec sub(vec a, vec b) { return (vec){a.x - b.x, a.y - b.y, a.z - b.z}; }
static inline double dot(vec a, vec b) { return a.x * b.x + a.y * b.y + a.z * b.z; }
static inline vec times(double s, vec a) { return (vec){s * a.x, s * a.y, s * a.z}; }
static inline void add(vec *to, vec a) { to->x += a.x; to->y += a.y; to->z += a.z; }
static inline vec cross(vec a, vec b) {
    return (vec){a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x};
}

/* Triangles (a, b, c), each of weight 1/2: see discretisation/differences/triangles.py. */

static inline void measure_one(const vec *x, idx a, idx b, idx c, double *area, vec *flux,
                               vec *tension) {
    vec ea = sub(x[c], x[b]), eb = sub(x[a], x[c]), ec = sub(x[b], x[a]), big = cross(eb, ec);
    double size = sqrt(dot(big, big));
    if (size == 0) return;
    vec n = times(0.25 / size, big), share = times(1. / 12, big);
    area[a] += size / 12; area[b] += size / 12; area[c] += size / 12;
    add(flux + a, share); add(flux + b, share); add(flux + c, share);
    add(tension + a, cross(n, ea)); add(tension + b, cross(n, eb)); add(tension + c, cross(n, ec));
}

API void measure(idx cols, idx cells, const vec *x, double *area, vec *flux, vec *tension,
                 idx from, idx to) {
    for (idx i = from; i < to; i++)
        for (idx j = 0; j < cells; j++) {
            idx a = i * cols + j, b = a + cols, d = i * cols + (j + 1 < cols ? j + 1 : 0);
            idx c = d + cols;
            measure_one(x, a, b, d, area, flux, tension);
            measure_one(x, b, c, a, area, flux, tension);
            measure_one(x, c, d, b, area, flux, tension);
            measure_one(x, d, a, c, area, flux, tension);
        }
}

static inline void hessian_one(const vec *x, const vec *d, const double *p, idx a, idx b, idx c,
                               double *self, double *ab, double *bc, double *ca) {
    vec ea = sub(x[c], x[b]), eb = sub(x[a], x[c]), ec = sub(x[b], x[a]), big = cross(eb, ec);
    vec wa = cross(ea, d[a]), wb = cross(eb, d[b]), wc = cross(ec, d[c]);
    double size = sqrt(dot(big, big)), inverse = size == 0 ? 0 : 1 / size, k = inverse / 4;
    vec n = times(inverse, big);
    double na = dot(n, wa), nb = dot(n, wb), nc = dot(n, wc);
    self[a] += k * (dot(wa, wa) - na * na);
    self[b] += k * (dot(wb, wb) - nb * nb);
    self[c] += k * (dot(wc, wc) - nc * nc);
    *ab += k * (dot(wa, wb) - na * nb) + dot(n, cross(d[a], d[b])) / 4
           - (p[a] + p[b]) * (dot(d[a], wb) + dot(d[b], wa)) * (1. / 48);
    *bc += k * (dot(wb, wc) - nb * nc) + dot(n, cross(d[b], d[c])) / 4
           - (p[b] + p[c]) * (dot(d[b], wc) + dot(d[c], wb)) * (1. / 48);
    *ca += k * (dot(wc, wa) - nc * na) + dot(n, cross(d[c], d[a])) / 4
           - (p[c] + p[a]) * (dot(d[c], wa) + dot(d[a], wc)) * (1. / 48);
}

API void hessian(idx rows, idx cols, idx cells, const vec *x, const vec *d, const double *p,
                 double *s, idx from, idx to) {
    idx n = rows * cols;
    for (idx i = from; i < to; i++)
        for (idx j = 0; j < cells; j++) {
            idx a = i * cols + j, b = a + cols, e = i * cols + (j + 1 < cols ? j + 1 : 0);
            idx c = e + cols;
            double *ae = s + n + a, *bc = s + n + b, *ab = s + 2 * n + a, *ec = s + 2 * n + e;
            double *ac = s + 3 * n + a, *eb = s + 4 * n + e;
            hessian_one(x, d, p, a, b, e, s, ab, eb, ae);
            hessian_one(x, d, p, b, c, a, s, bc, ac, ab);
            hessian_one(x, d, p, c, e, b, s, ec, eb, bc);
            hessian_one(x, d, p, e, a, c, s, ae, ac, ec);
        }
}

/* The same on patches of side x side nodes, one after another. */
API void measure_patches(idx side, const vec *x, double *area, vec *flux, vec *tension, idx from,
                         idx to) {
    for (idx k = from * side * side; k < to * side * side; k += side * side)
        measure(side, side - 1, x + k, area + k, flux + k, tension + k, 0, side - 1);
}

API void hessian_patches(idx side, const vec *x, const vec *d, const double *p, double *s,
                         idx from, idx to) {
    for (idx k = from * side * side; k < to * side * side; k += side * side)
        hessian(side, side, side - 1, x + k, d + k, p + k, s + 5 * k, 0, side - 1);
}

/* Unit normals from central differences, at the nodes of the inner rows. */
API void normals(idx cols, const vec *x, vec *out, idx from, idx to) {
    for (idx i = from; i < to; i++)
        for (idx j = 0; j < cols; j++) {
            const vec *row = x + i * cols;
            vec n = cross(sub(row[j + cols], row[j - cols]),
                          sub(row[j + 1 < cols ? j + 1 : 0], row[j ? j - 1 : cols - 1]));
            out[i * cols + j] = times(1 / (sqrt(dot(n, n)) + 1e-300), n);
        }
}

/* Stencils: see linalg/stencil.py and linalg/smoothing.py. */

#define ALONG_ROW(BODY)                                                 \
    { idx j = 0, left = cols - 1, right = 1; BODY; }                    \
    for (idx j = 1; j < cols - 1; j++) { idx left = j - 1, right = j + 1; BODY; } \
    { idx j = cols - 1, left = j - 1, right = 0; BODY; }
#define ROW(i) const double *c = s + (i) * cols, *e = c + n, *up = e + n, *ur = up + n, \
                            *ul = ur + n, *v = x + (i) * cols
#define ABOVE_SIDES (ur[j] * v[right + cols] + ul[j] * v[left + cols])
#define BELOW_SIDES (ur[left - cols] * v[left - cols] + ul[right - cols] * v[right - cols])
#define ABOVE (up[j] * v[j + cols] + ABOVE_SIDES)
#define BELOW (up[j - cols] * v[j - cols] + BELOW_SIDES)
#define BESIDE (e[j] * v[right] + e[left] * v[left])

API void apply(idx rows, idx cols, const double *s, const double *x, double *restrict out,
               idx from, idx to) {
    idx n = rows * cols;
    for (idx i = from; i < to; i++) {
        ROW(i);
        double *restrict o = out + i * cols;
        ALONG_ROW(o[j] = c[j] * v[j] + BESIDE)
        if (i + 1 < rows) { ALONG_ROW(o[j] += ABOVE) }
        if (i > 0) { ALONG_ROW(o[j] += BELOW) }
    }
}

static inline void row_solve(const double *e, const double *pivot, double *restrict t, idx j0,
                             idx j1) {
    double last = t[j0];
    for (idx j = j0 + 1; j < j1; j++) t[j] = last = t[j] - e[j - 1] * pivot[j - 1] * last;
    t[j1 - 1] = last *= pivot[j1 - 1];
    for (idx j = j1 - 2; j >= j0; j--) t[j] = last = t[j] * pivot[j] - e[j] * pivot[j] * last;
}

/* Inverse pivots of each row's tridiagonal matrix, and the Sherman-Morrison vector of its seam. */
API void factor_rows(idx rows, idx cols, idx j0, idx j1, const double *s, double *pivots,
                     double *seams, idx from, idx to) {
    for (idx i = from; i < to; i++) {
        const double *c = s + i * cols, *e = c + rows * cols;
        double *pivot = pivots + i * cols, *z = seams + i * cols, wrap = e[cols - 1];
        pivot[j0] = 1 / (c[j0] - wrap);
        for (idx j = j0 + 1; j < j1; j++)
            pivot[j] = 1 / (c[j] - (j == j1 - 1) * wrap - e[j - 1] * e[j - 1] * pivot[j - 1]);
        if (wrap == 0) continue;
        /* The floor keeps the decaying solution clear of slow subnormal numbers. */
        for (idx j = 0; j < cols; j++) z[j] = 1e-60;
        z[0] = z[cols - 1] = 1;
        row_solve(e, pivot, z, 0, cols);
        double k = wrap / (1 + wrap * (z[0] + z[cols - 1]));
        for (idx j = 0; j < cols; j++) z[j] *= k;
    }
}

/* Solve exactly along the rows first + 2k. */
API void sweep_rows(idx rows, idx cols, idx first, idx j0, idx j1, const double *s,
                    const double *pivots, const double *seams, const double *b, double *x,
                    idx from, idx to) {
    idx n = rows * cols;
    for (idx i = first + 2 * from; i < first + 2 * to; i += 2) {
        ROW(i);
        double *restrict t = x + i * cols;
        const double *f = b + i * cols, *z = seams + i * cols;
        if (i == 0) { ALONG_ROW(t[j] = f[j] - ABOVE) }
        else if (i + 1 == rows) { ALONG_ROW(t[j] = f[j] - BELOW) }
        else { ALONG_ROW(t[j] = f[j] - ABOVE - BELOW) }
        if (j0 > 0) t[0] = 0;
        if (j1 < cols) t[cols - 1] = 0;
        row_solve(e, pivots + i * cols, t, j0, j1);
        if (e[cols - 1] == 0) continue;
        double ends = t[0] + t[cols - 1];
        for (idx j = 0; j < cols; j++) t[j] -= ends * z[j];
    }
}

API void factor_columns(idx rows, idx cols, idx i0, idx i1, const double *s,
                        double *restrict pivot, idx from, idx to) {
    const double *up = s + 2 * rows * cols;
    for (idx i = i0; i < i1; i++)
        for (idx k = i * cols + from; k < i * cols + to; k++)
            pivot[k] = 1 / (s[k] - (i > i0 ? up[k - cols] * up[k - cols] * pivot[k - cols] : 0));
}

/* Solve exactly along the columns first + 2k. */
API void sweep_columns(idx rows, idx cols, idx first, idx i0, idx i1, const double *s,
                       const double *pivots, const double *b, double *x, idx from, idx to) {
    idx n = rows * cols, j0 = first + 2 * from, j1 = first + 2 * to;
    for (idx i = i0; i < i1; i++) {
        ROW(i);
        const double *pivot = pivots + i * cols;
        for (idx j = j0; j < j1; j += 2) {
            idx left = j ? j - 1 : cols - 1, right = j + 1 < cols ? j + 1 : 0;
            double t = b[i * cols + j] - BESIDE;
            if (i + 1 < rows) t -= ABOVE_SIDES;
            if (i > 0) t -= BELOW;
            x[i * cols + j] = t * pivot[j];
        }
    }
    for (idx i = i1 - 2; i >= i0; i--)
        for (idx k = i * cols + j0; k < i * cols + j1; k += 2)
            x[k] -= s[2 * n + k] * pivots[k] * x[k + cols];
}

/* Transfers: see linalg/coarsening.py. Fine line k lies midway between the coarse lines
 * parents[2k] and parents[2k + 1], which may be the same. */

API void prolong(idx cols, idx coarse_cols, const idx *down, const idx *along, const double *x,
                 double *restrict out, idx from, idx to) {
    for (idx i = from; i < to; i++) {
        const double *a = x + down[2 * i] * coarse_cols, *b = x + down[2 * i + 1] * coarse_cols;
        for (idx j = 0; j < cols; j++) {
            idx p = along[2 * j], q = along[2 * j + 1];
            out[i * cols + j] = (a[p] + a[q] + b[p] + b[q]) / 4;
        }
    }
}

/* Add to the coarse rows from..to. */
API void collect(idx rows, idx cols, idx coarse_cols, const idx *down, const idx *along,
                 const double *x, double *restrict out, idx from, idx to) {
    for (idx k = 0; k < 2 * rows; k++) {
        int own = down[k] == down[k ^ 1];
        if (down[k] < from || down[k] >= to || (own && k % 2)) continue;
        double *o = out + down[k] * coarse_cols, weight = own ? 0.5 : 0.25;
        for (idx j = 0; j < cols; j++) {
            double share = weight * x[k / 2 * cols + j];
            o[along[2 * j]] += share;
            o[along[2 * j + 1]] += share;
        }
    }
}

/* Add the product P^T A P to the coarse rows from..to. */
API void galerkin(idx rows, idx cols, idx coarse_rows, idx coarse_cols, const idx *down,
                  const idx *along, const double *s, double *restrict out, idx from, idx to) {
    idx n = rows * cols, m = coarse_rows * coarse_cols;
    for (idx k = 0; k < 2 * rows; k++) {
        idx i = k / 2, row = down[k];
        int own = row == down[k ^ 1];
        if (row < from || row >= to || (own && k % 2)) continue;
        /* How much of the fine rows i - 1, i, i + 1 goes to this coarse row, and to the next. */
        double same[3], next[3];
        for (idx a = 0; a < 3; a++) {
            idx r = i + a - 1, inside = r >= 0 && r < rows;
            double weight = own ? 0.125 : 0.0625;
            same[a] = inside ? weight * ((down[2 * r] == row) + (down[2 * r + 1] == row)) : 0;
            next[a] = inside ? weight * ((down[2 * r] > row) + (down[2 * r + 1] > row)) : 0;
        }
        const double *c = s + i * cols, *e = c + n, *up = e + n, *ur = up + n, *ul = ur + n;
        idx back = i ? cols : 0;
        for (idx j = 0; j < cols; j++) {
            idx left = j ? j - 1 : cols - 1, right = j + 1 < cols ? j + 1 : 0;
            idx to_column[3] = {left, j, right};
            double entry[3][3] = {{ur[left - back], e[left], ul[j]},
                                  {up[j - back], c[j], up[j]},
                                  {ul[right - back], e[j], ur[j]}};
            idx p = along[2 * j], q = along[2 * j + 1];
            double *o = out + row * coarse_cols;
            for (idx b = 0; b < 3; b++) {
                const double *t = entry[b];
                double twice = p == q ? 2 : 1;
                double flat = twice * (t[0] * same[0] + t[1] * same[1] + t[2] * same[2]);
                double rise = twice * (t[0] * next[0] + t[1] * next[1] + t[2] * next[2]);
                for (idx h = 0; h < (p == q ? 2 : 4); h++) {
                    idx mine = h < 2 ? p : q, gap = along[2 * to_column[b] + h % 2] - mine;
                    if (gap == 0) { o[mine] += flat; o[2 * m + mine] += rise; }
                    else if (gap == 1 || gap < -1) { o[m + mine] += flat; o[3 * m + mine] += rise; }
                    else o[4 * m + mine] += rise;
                }
            }
        }
    }
}
