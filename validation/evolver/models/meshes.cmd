// Meshes for the datafiles of this folder. Each of those defines answer(), and build(around,
// across, order), which lays Lagrange elements on a start that a user could write down.
read "disk.cmd"
define edge attribute rim integer
grade := 0;  // above zero, cells are smaller in the middle of a disk, or at the sides of a square

// A regular polygon of `around` triangles about the origin, with a fixed outline.
procedure make_fan(integer around) {
  local kk, made;
  for (kk := 0; kk < around; kk += 1) {
    made := new_vertex(cos(2*pi*kk/around), sin(2*pi*kk/around), 0); fix vertex[made];
    made := new_edge(1, made);
  };
  for (kk := 0; kk < around; kk += 1) {
    made := new_edge(2 + kk, 2 + (kk + 1) imod around); fix edge[made]; edge[made].rim := 1;
    made := new_facet(1 + kk, made, -(1 + (kk + 1) imod around));
  };
}

procedure fill() { local made; made := new_body; set facet frontbody made; }

// A prism of unit height about the upright line x = middle. Its rims are 1, below, and 2, above.
procedure make_prism(integer around, integer across, real middle, integer owner) {
  local here, ahead, made, diagonal, corners, v0, e0;
  corners := around*(across + 1); v0 := vertex_count + 1; e0 := edge_count + 1;
  for (here := 0; here < corners; here += 1)
    made := new_vertex(middle + cos(2*pi*here/around), sin(2*pi*here/around),
                       (here idiv around)/across);
  // Edges are numbered in three runs: around, then upward, then diagonal.
  for (here := 0; here < corners; here += 1) {
    ahead := here - here imod around + (here + 1) imod around;
    made := new_edge(v0 + here, v0 + ahead);
    edge[made].rim := (here < around) + 2*(here >= corners - around);
  };
  for (here := 0; here < corners - around; here += 1)
    made := new_edge(v0 + here, v0 + here + around);
  for (here := 0; here < corners - around; here += 1) {
    ahead := here - here imod around + (here + 1) imod around;
    diagonal := new_edge(v0 + here, v0 + ahead + around);
    made := new_facet(e0 + here, e0 + corners + ahead, -diagonal);
    if owner then set facet[made] frontbody owner;
    made := new_facet(diagonal, -(e0 + here + around), -(e0 + corners + here));
    if owner then set facet[made] frontbody owner;
  };
}

// The angle of a point on such a prism, which grows evenly along each side.
function real azimuth(real px, real py, integer around) {
  local ang, sec;
  ang := 2*pi/around; sec := (floor(atan2(py, px)/ang) + 0.5)*ang;
  return sec + (cos(sec)*py - sin(sec)*px)/sin(ang/2)*ang/2;
}

// One prism in place of the datafile's only vertex, which Evolver needs in order to load it.
procedure make_tube(integer around, integer across, integer ord, integer filled) {
  local made;
  if filled then made := new_body;
  make_prism(around, across, 0, filled); dissolve vertex[1]; lagrange ord;
}

// Bend the unit disk into a spherical cap on a circle of that radius, which reaches `opening`
// radians from its apex. A negative opening makes a bowl.
procedure make_cap(real radius, real opening) {
  local rr, ball;
  ball := radius/sin(opening);
  foreach vertex pt do {
    rr := sqrt(pt.x^2 + pt.y^2) + 1e-30;
    pt.x *= ball*sin(rr*opening)/rr; pt.y *= ball*sin(rr*opening)/rr;
    pt.z := ball*(cos(rr*opening) - cos(opening));
  };
}

// The opening of the cap of that volume on the unit circle.
function real opening_for(real content) { return 2*atan(2*sinh(asinh(3*content/pi)/3)); }

// One step of Newton's method. A datafile may define its own.
advance := { hessian }

procedure pin(integer which) { foreach edge ee where ee.rim == which do { fix ee; fix ee.vertex } }

// Let a rim slide on the constraint of its own number.
procedure slide(integer which) {
  foreach edge ee where ee.rim == which do {
    unfix ee; unfix ee.vertex; set ee constraint which; set ee.vertex constraint which;
  };
}
