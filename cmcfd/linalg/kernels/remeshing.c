/* The remesher's inner loops: see shapes.py, sizing.py and triangulation.py in patches. */
#include "common.h"
#include <math.h>

/* For a surface with one side, each face has a normal `like` that says which is meant. A vertex has
 * the number of the one `following` it on the boundary, or -1, and a `corner` mark there. */
#define MESH(_) _(IN, vec, points, 0) _(IN, vec, normals, LENGTH(points)) \
    _(IN, idx, following, LENGTH(points)) _(IN, idx, corner, LENGTH(points))
RECORD(mesh, MESH)

INLINE double quality(mesh self, const idx *face, const vec *like) {
    vec a = self->points[face[0]], b = self->points[face[1]], c = self->points[face[2]];
    vec first = sub(b, a), second = sub(c, b), third = sub(a, c), area = cross(first, second);
    double lowest = INFINITY, sum = 0;
    idx onward = 0, tip = 0;
    for (int k = 0; k < 3; k++) {
        vec normal = self->normals[face[k]];
        double way = like ? dot(normal, *like) : 1;
        double facing = dot(area, normal) * ((way > 0) - (way < 0));
        idx ahead = self->following[face[k]];
        idx along = ahead == face[(k + 1) % 3] || ahead == face[(k + 2) % 3];
        lowest = facing < lowest ? facing : lowest, sum += facing;
        onward += along, tip += along ? ahead : -face[k];
    }
    double squares = dot(first, first) + dot(second, second) + dot(third, third);
    double found = sqrt(3) * (lowest + sum / 3) / squares;
    return onward == 2 && !self->corner[tip < 0 ? -tip : tip] ? found * 0.05 : found;
}

#define QUALITIES(_) _(VALUE, mesh, self, 1) _(IN, idx, faces, 0) \
    _(IN, vec, like, OR_NONE(LENGTH(faces) / 3)) _(OUT, double, out, LENGTH(faces) / 3)
KERNEL(qualities, QUALITIES, 0, LENGTH(faces) / 3, PARALLEL) {
    for (idx f = from; f < to; f++) out[f] = quality(self, faces + 3 * f, like ? like + f : NULL);
    return 0;
}

/* The faces at vertex v are around[starts[v] .. starts[v + 1]]. Each pair gets four numbers. */
#define COLLAPSES(_) _(VALUE, mesh, self, 1) _(IN, idx, faces, 0) \
    _(IN, vec, like, OR_NONE(LENGTH(faces) / 3)) _(IN, double, size, 0) \
    _(IN, idx, starts, LENGTH(size) + 1) _(IN, idx, around, LENGTH(faces)) _(IN, idx, pairs, 0) \
    _(OUT, double, out, 2 * LENGTH(pairs)) _(LET, idx, count, LENGTH(size))
KERNEL(collapses, COLLAPSES, 0, LENGTH(pairs) / 2, SERIAL) {
    SCRATCH(idx, seen, count);
    for (idx v = 0; v < count; v++) seen[v] = -1;
    for (idx p = from; p < to; p++) {
        idx a = pairs[2 * p], b = pairs[2 * p + 1], common = 0;
        double before = INFINITY, after = INFINITY, reach = 0;
        for (idx j = starts[a]; j < starts[a + 1]; j++) {
            const idx *old = faces + 3 * around[j];
            const vec *way = like ? like + around[j] : NULL;
            idx moved[3], stays = old[0] != b && old[1] != b && old[2] != b;
            for (int k = 0; k < 3; k++) {
                seen[old[k]] = p, moved[k] = old[k] == a ? b : old[k];
                vec side = sub(self->points[moved[k]], self->points[b]);
                if (stays) reach = fmax(reach, 2 * sqrt(dot(side, side)) / (size[moved[k]] + size[b]));
            }
            before = fmin(before, quality(self, old, way));
            if (stays) after = fmin(after, quality(self, moved, way));
        }
        for (idx j = starts[b]; j < starts[b + 1]; j++)
            for (int k = 0; k < 3; k++) {
                idx v = faces[3 * around[j] + k];
                common += seen[v] == p && v != a && v != b, seen[v] = -1;
            }
        out[4 * p] = common, out[4 * p + 1] = before, out[4 * p + 2] = after, out[4 * p + 3] = reach;
    }
    free(seen);
    return 0;
}

#define LEAST_SIZES(_) _(IN, vec, seeds, 0) _(IN, double, sizes, LENGTH(seeds)) \
    _(VALUE, double, growth, growth > 0) _(IN, vec, points, 0) _(OUT, double, out, LENGTH(points)) \
    _(LET, idx, count, LENGTH(seeds))
KERNEL(least_sizes, LEAST_SIZES, 0, LENGTH(points), PARALLEL) {
    for (idx p = from; p < to; p++)
        for (idx s = 0; s < count; s++) {
            vec gap = sub(points[p], seeds[s]);
            double asked = sizes[s] + growth * sqrt(dot(gap, gap));
            out[p] = asked < out[p] ? asked : out[p];
        }
    return 0;
}
