// Commands for the half joints of joints.py, which writes away, from_tips, loosen, clamp and hold.

least := 0.3;  // of `fine`: the length of the edges at a tip

// Edges are shorter near the box's upright edges, the pad's corners and, most of all, the tips.
function real wanted(real px, real py, real pz) {
  return fine * minimum(minimum(1, 0.3 + away(px, py, pz) / reach),
                        least + 1.2 * from_tips(px, py, pz) / reach);
};

procedure groom() {
  foreach edge ee do
    ee.aim := wanted((ee.vertex[1].x + ee.vertex[2].x)/2, (ee.vertex[1].y + ee.vertex[2].y)/2,
                     (ee.vertex[1].z + ee.vertex[2].z)/2);
  refine edge where length > 1.4*aim;
  u;
  delete edge ee where ee.length < 0.4*ee.aim and ee.valence == 2
    and sum(ee.vertex, __v_constraint_list[1]) == 0;
  delete edge ee where ee.length < 0.4*ee.aim and (ee.valence == 1 or ee.on_constraint spine)
    and ee.vertex[1].__v_constraint_list[1] == ee.vertex[2].__v_constraint_list[1]
    and sum(ee.vertex, tip) == 0;
  u; V; u;
};

// From the ruled surface to a graded mesh near the solution, under the one-sided constraints.
procedure descend(integer rounds) {
  local round;
  for (round := 0; round < rounds; round += 1) { groom(); g 6; };
};

// The force on every vertex, at the pressure that Newton's method has found.
procedure forces() {
  push := liquid.pressure;
  unfix vertex; set liquid info_only; work.modulus := -push; recalc;
  m 0; g;
  foreach vertex vv do { vv.fx := vv.v_force[1]; vv.fy := vv.v_force[2]; vv.fz := vv.v_force[3]; };
  work.modulus := 0; set liquid fixed; recalc;
};

// Evolver's Newton steps are erratic on one-sided constraints, so these are now kept by the
// primal-dual active set method: a vertex is fixed if it is at its limit and pushes against it.
procedure settle(integer rounds) {
  local round;
  for (round := 0; round < rounds; round += 1) {
    hessian_seek; clamp(0); forces(); hold();
  };
};

procedure regrade(integer rounds) {
  local round;
  for (round := 0; round < rounds; round += 1) {
    least := maximum(0.7 * least, 0.03);
    unfix vertex where not tip; groom(); clamp(0.02 * least * fine); hold(); settle(3);
  };
};

procedure halve() { unfix vertex where not tip; r; set vertex tip 0 where not fixed; hold(); };

// The third value is the upward push on the box's top edges, where they hold the line.
procedure report() {
  quiet off;
  printf "@level %d %.12g %.12g %.12g %.12g\n", facet_count, push, total_energy,
    sum(vertex where fixed and z > ceiling - 1e-9 * fine, fz), max(vertex, z);
  // For each tip: its height, the lowest point of the slit, and the highest on either face.
  foreach vertex tt where tt.tip do printf "@slit %g %g %g %g\n", tt.z,
    min(vertex where abs(x - tt.x) + abs(y - tt.y) < 1e-8 * fine, z),
    max(vertex where abs(x - tt.x) + abs(y - tt.y) < 1e-8 * fine and on_constraint flank, z),
    max(vertex where abs(x - tt.x) + abs(y - tt.y) < 1e-8 * fine
      and (on_constraint back or on_constraint front), z);
  quiet on;
};

procedure solve(integer halvings) {
  local level;
  g 5; descend(20); loosen(); clamp(0.02 * fine); hold(); settle(5); regrade(8); settle(2); report();
  for (level := 0; level < halvings; level += 1) { halve(); settle(6); report(); };
};
