"""Find where a bridge starts to bulge on a coarse grid, then polish that one point."""

import cmcfd

case = cmcfd.Case.read("bridge").with_values({"output.plots": False})
survey = {"grid.size": [12, 24], "continuation.range": [3, 7], "continuation.save_at": None}
coarse = cmcfd.run(case.with_values(survey), out="coarse-results", force=True)
event = coarse.events[0]
print(f"coarse:    {event['kind']} at volume {event['volume']:.10f}")

# Without [continuation], the run solves for the stored point alone, and locates an event again.
point = case.with_values(
    {"surface.from": "coarse-results", "surface.from_step": event["step"], "continuation": None}
)
refined = {}
for backend, size in (("fd", [96, 192]), ("chebyshev", [24, 8])):
    (row,) = cmcfd.run(point.with_values({"grid": {"backend": backend, "size": size}})).points
    refined[backend] = row["volume"]
    print(f"{backend + ':':<10} {row['kind']} at volume {row['volume']:.10f}")
