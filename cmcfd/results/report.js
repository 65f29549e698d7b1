// Draws the report's diagram, and the surface of the selected row. The data come from report.py.
"use strict";

const element = (id) => document.getElementById(id);
const { names, lines, rows, surfaces, grids, axes } = JSON.parse(element("data").textContent);
const INK = "#222";
const FONT = { family: "system-ui, sans-serif", size: 13, color: INK };
const SPACE_AXIS = { nticks: 5, exponentformat: "power", showspikes: false, zeroline: false };
let selected = null;

// plotly reads tags and entities in its labels.
const literal = (text) =>
  text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const place = (row) => `Branch ${row.branch}, step ${row.step}`;
const options = (buttons) => ({ responsive: true, displaylogo: false, modeBarButtons: [buttons] });

function decode(text, Type) {
  return new Type(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);
}

function thirds(values) {
  const count = values.length / 3;
  return [0, 1, 2].map((k) => Array.from(values.subarray(k * count, (k + 1) * count)));
}

function markers(wanted, look) {
  const numbers = [...rows.keys()].filter((n) => wanted(rows[n]));
  const label = (row) =>
    [place(row), ...[0, 1].map((k) => `${literal(names[k])} = ${row.texts[k]}`)];
  return {
    mode: "markers",
    x: numbers.map((n) => rows[n].place[0]),
    y: numbers.map((n) => rows[n].place[1]),
    customdata: numbers,
    hovertext: numbers.map((n) => label(rows[n]).join("<br>")),
    hoverinfo: "text",
    hoverlabel: { bgcolor: "white", bordercolor: "#999", font: FONT },
    ...look(numbers.map((n) => rows[n])),
  };
}

function drawDiagram() {
  const key = (line) =>
    lines.find((other) => other.branch === line.branch && other.stable) ??
    lines.find((other) => other.branch === line.branch);
  const curves = lines.map(({ stable, jump, arrows, ...line }, k) => ({
    mode: "lines",
    x: line.x,
    y: line.y,
    name: `branch ${line.branch}`,
    showlegend: lines[k] === key(line),
    line: { color: line.colour, width: stable ? 2.5 : 1.5, dash: jump ? "dot" : stable ? "solid" : "6,4" },
    hoverinfo: "skip",
  }));
  // An annotation as short as these has no head, so each is a marker that points away from its tail.
  const heads = lines.flatMap(({ arrows, colour }) =>
    arrows.map(([tail, head]) => ({
      mode: "markers",
      name: "arrow",
      x: [tail[0], head[0]],
      y: [tail[1], head[1]],
      marker: { symbol: "arrow", angleref: "previous", size: [0, 13], color: colour, opacity: 1 },
      hoverinfo: "skip",
      showlegend: false,
    })),
  );
  const points = markers(
    (row) => !row.event,
    (chosen) => ({ marker: { color: chosen.map((row) => row.colour), size: 5 }, showlegend: false }),
  );
  const symbol = ({ kind, multiplicity }) =>
    ({ pinning: "triangle-right", release: "triangle-left", extremum: "x", jump: "x", landing: "cross" })[kind] ??
    (kind.endsWith("fold") ? "circle" : ({ 1: "square", 2: "diamond" }[multiplicity] ?? "star"));
  const events = [...new Set(rows.filter((row) => row.event).map((row) => row.kind))].map((kind) =>
    markers(
      (row) => row.kind === kind,
      ([first]) => ({
        name: kind,
        marker: { symbol: symbol(first), size: 9, color: "white", line: { color: INK, width: 1.5 } },
      }),
    ),
  );
  const ring = {
    mode: "markers",
    x: [],
    y: [],
    marker: { symbol: "circle-open", size: 19, color: "#c00", line: { width: 2 } },
    hoverinfo: "skip",
    showlegend: false,
  };
  // plotly would put a range of ±1 around a lone point, whatever its units.
  const around = (value) => [-0.1, 0.1].map((share) => value + share * Math.abs(value || 1));
  const axis = (k) => ({
    title: { text: literal(names[k]) },
    ...(rows.length === 1 && { range: around(rows[0].place[k]) }),
    exponentformat: "power",
    automargin: true,
    zeroline: false,
    showline: true,
    gridcolor: "#eee",
  });
  const layout = {
    xaxis: axis(0),
    yaxis: axis(1),
    font: FONT,
    hovermode: "closest",
    legend: { orientation: "h", y: 1, yanchor: "bottom", itemclick: false, itemdoubleclick: false },
    // The toolbar has the right margin to itself, however many lines the legend takes.
    modebar: { orientation: "v" },
    margin: { l: 60, r: 40, t: 30, b: 45 },
  };
  const buttons = ["zoom2d", "pan2d", "resetScale2d", "toImage"];
  const traces = [...curves, ...heads, points, ...events, ring];
  return Plotly.newPlot("diagram", traces, layout, options(buttons));
}

function coordinates(packed) {
  return thirds(decode(packed.points, Uint16Array)).map((values, axis) =>
    values.map((value) => packed.low[axis] + packed.unit * value),
  );
}

function solidTraces(packed) {
  if (!packed) return [];
  const [x, y, z] = coordinates(packed);
  const [i, j, k] = thirds(decode(packed.faces, Uint16Array));
  return [{ type: "mesh3d", x, y, z, i, j, k, color: "#9a9a9a", opacity: 0.3, hoverinfo: "skip" }];
}

function surfaceTraces(packed) {
  const grid = grids[packed.grid];
  const [x, y, z] = coordinates(packed);
  const [i, j, k] = thirds(decode(grid.faces, Uint16Array));
  const colouring = packed.mode
    ? {
        intensity: Array.from(decode(packed.values, Int8Array), (value) => value / 127),
        colorscale: [[0, "#2166ac"], [0.5, "#eeeeee"], [1, "#b2182b"]],
        cmin: -1,
        cmax: 1,
        colorbar: { title: { text: `mode ${packed.mode}` }, thickness: 12, len: 0.6, outlinewidth: 0 },
      }
    : { color: "#7fb8d8" };
  // The default epsilons would flatten the shading of small triangles.
  const lighting = { ambient: 0.8, diffuse: 0.3, facenormalsepsilon: 0, vertexnormalsepsilon: 0 };
  // One trace holds all the loops, since a foam has hundreds.
  const along = (values) => grid.outlines.flatMap((loop) => [...loop.map((n) => values[n]), null]);
  const line = { color: INK, width: grid.clear ? 2.5 : 4 };
  const edges = { x: along(x), y: along(y), z: along(z), line, hoverinfo: "skip" };
  const wires = grid.outlines.length ? [{ type: "scatter3d", mode: "lines", ...edges }] : [];
  // Normals averaged over the faces would cancel where a one-sided film meets its own back.
  const look = { lighting, flatshading: grid.oneSided, hoverinfo: "skip", ...colouring };
  if (grid.clear) look.opacity = 0.45;
  return [{ type: "mesh3d", x, y, z, i, j, k, ...look }, ...wires, ...solidTraces(packed.solids)];
}

function drawSurface(packed) {
  element("surface").style.visibility = packed ? "visible" : "hidden";
  if (!packed) return null;
  const traces = surfaceTraces(packed);
  // One unit is equally long on all axes, and a flat film still gets a box with some height.
  const size = 65535 * packed.unit;
  const meshes = traces.filter((trace) => trace.type === "mesh3d");
  const ranges = ["x", "y", "z"].map((name) => [
    Math.min(...meshes.map((mesh) => Math.min(...mesh[name]))) - 0.04 * size,
    Math.max(...meshes.map((mesh) => Math.max(...mesh[name]))) + 0.04 * size,
  ]);
  const sides = ranges.map(([low, high]) => high - low);
  const scene = { aspectmode: "manual", aspectratio: {} };
  for (const [k, name] of ["x", "y", "z"].entries()) {
    scene.aspectratio[name] = (1.75 * sides[k]) / Math.hypot(...sides);
    scene[`${name}axis`] = { ...SPACE_AXIS, title: { text: axes[k] }, range: ranges[k] };
  }
  scene.camera = element("surface").layout?.scene.camera ?? { eye: { x: 1.1, y: -1.8, z: 0.9 } };
  const layout = {
    scene,
    font: { ...FONT, size: 11 },
    showlegend: false,
    margin: { l: 0, r: 0, t: 0, b: 0 },
  };
  return Plotly.react("surface", traces, layout, options(["resetCameraDefault3d", "toImage"]));
}

function caption(row, packed) {
  if (!packed) return "This page has no surface for this point.";
  if (!packed.mode) return "Drag to turn the surface.";
  const which = row.multiplicity ? "whose eigenvalue vanishes here" : "the lowest";
  return `Colour: the normal displacement of mode ${packed.mode}, ${which}. Drag to turn.`;
}

function listValues(row) {
  const pairs = names.map((name, k) => [name, row.texts[k]]);
  const entries = [...pairs, ["index", row.index]].map(([name, value]) => {
    const entry = document.createElement("div");
    entry.appendChild(document.createElement("dt")).textContent = name;
    entry.appendChild(document.createElement("dd")).textContent = value;
    return entry;
  });
  element("values").replaceChildren(...entries);
}

function neighbour(change) {
  const { branch, step } = rows[selected];
  return rows.findIndex((row) => row.branch === branch && row.step === step + change);
}

async function select(number) {
  if (number < 0) return;
  selected = number;
  const row = rows[number];
  const state = row.event ? row.kind : row.index ? "unstable" : "stable";
  element("selection").textContent = `${place(row)}: ${state}`;
  element("caption").textContent = caption(row, surfaces[number]);
  element("previous").disabled = neighbour(-1) < 0;
  element("next").disabled = neighbour(1) < 0;
  listValues(row);
  for (const line of document.querySelectorAll("tr[data-row]")) {
    line.classList.toggle("selected", Number(line.dataset.row) === number);
  }
  const ring = element("diagram").data.length - 1;
  await Plotly.restyle("diagram", { x: [[row.place[0]]], y: [[row.place[1]]] }, ring);
  await drawSurface(surfaces[number]);
  element("surface").dataset.row = number;
}

drawDiagram().then((diagram) => {
  diagram.parentElement.hidden = rows.length === 1 && 0 in surfaces; // one point makes no curve
  diagram.on("plotly_click", ({ points }) => select(points[0].customdata));
  for (const line of document.querySelectorAll("tr[data-row]")) {
    line.onclick = () => {
      select(Number(line.dataset.row));
      element("surface").scrollIntoView({ block: "nearest" });
    };
    line.onkeydown = ({ key }) => key === "Enter" && line.click();
  }
  element("previous").onclick = () => select(neighbour(-1));
  element("next").onclick = () => select(neighbour(1));
  document.addEventListener("keydown", ({ key }) => {
    const change = { ArrowLeft: -1, ArrowRight: 1 }[key];
    if (change) select(neighbour(change));
  });
  const stored = Object.keys(surfaces).map(Number);
  select(stored.find((n) => rows[n].event) ?? stored[0] ?? 0);
});
