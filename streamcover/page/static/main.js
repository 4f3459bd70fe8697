// Asks the API in rounds, and shows what comes back. A round sends all its requests at once, and
// its replies are dropped if a later round has begun.

import { Problem, ask, hasToken, setToken } from "./api.js";
import { record, showChart } from "./chart.js";
import { choice, chooseGraph, chooseNothing, chooseVertex, chooseView, fragmentOf } from "./choice.js";
import { showCostliest, showEdge, showVertex } from "./details.js";
import { Drawing } from "./drawing.js";
import { showFleet } from "./fleet.js";
import { Panels } from "./panels.js";
import { closeSearch } from "./search.js";

const GRAPHS_LISTED = 200;
const EDGES_LISTED = 100;
const [LEAST_WAIT_MS, LONGEST_WAIT_MS] = [1000, 10000];
const BACKLOG = 10000;
const DRAWABLE_DEGREE = 6;
const ABSENT = ["graph_not_found", "vertex_not_found", "edge_not_found"];

const element = (id) => document.getElementById(id);
const panels = new Panels();
const drawing = new Drawing(chooseVertex);
// The graphs that are too dense to draw, and are shown as lists unless the user asks otherwise. No
// graph is ever removed from this set, so that its view does not flip back and forth.
const dense = new Set();
let [rounds, timer, paused] = [0, null, false];

/**
 * Notes whether a graph is dense. The totals do not count endpoints, so unless the whole graph is
 * shown, the mean degree assumes two for each edge.
 */
function noteDensity({ graph, edges, parts }, shown) {
  if (!parts) return;
  const guess = (2 * edges) / d3.max(parts, (part) => part.vertices);
  const degree = shown.shows === "everything" ? d3.mean(shown.vertices, (vertex) => vertex.degree) : guess;
  if (degree > DRAWABLE_DEGREE) dense.add(graph);
}

const isListed = ({ graph, view }) => (view ? view === "list" : dense.has(graph));

function showScreen(name) {
  for (const id of ["off", "login", "empty"]) element(id).hidden = id !== name;
  element("board").hidden = element("pause").hidden = name !== "board" && name !== "empty";
  element("board").classList.toggle("bare", name === "empty");
  element("forget").hidden = !hasToken();
}

function showState(state, tone = "", warning = "") {
  if (element("state").textContent !== state) element("state").textContent = state;
  if (element("warning").textContent !== warning) element("warning").textContent = warning;
  element("state").className = tone;
  element("warning").hidden = !warning;
}

function askForToken(error) {
  setToken(null);
  showScreen("login");
  showState("Locked");
  element("login-error").textContent = error;
  element("token").focus();
}

async function refresh() {
  clearTimeout(timer);
  const [round, began, chosen] = [++rounds, performance.now(), choice()];
  const [{ graph, vertex, copy, edge }, listed] = [chosen, isListed(chosen)];
  const [list, recent, totals, shown, details] = await Promise.all([
    ask("graphs", { limit: GRAPHS_LISTED }),
    ask("recent", { graph }),
    graph && ask("graph", { graph }),
    graph && (listed ? ask("vertices", { graph }) : ask("sketch", { graph, vertex })),
    graph && (vertex ? ask("vertex", { graph, vertex, copy, served: listed, limit: EDGES_LISTED }) : edge && ask("edge", { graph, id: edge })),
  ]);
  if (round !== rounds) return;
  if (list.code === "unauthorized") return askForToken(hasToken() ? "The service refuses that token." : "");
  // Queries slow a partition down, so the page asks less often while one has a backlog.
  const behind = [totals, ...(list.graphs ?? [])].some((each) => each?.lag > BACKLOG);
  const wait = Math.min(LONGEST_WAIT_MS, Math.max(LEAST_WAIT_MS, (behind ? 10 : 1) * (performance.now() - began)));
  if (!paused) timer = setTimeout(() => document.hidden || refresh(), wait);
  if (list.code === "off") {
    showScreen("off");
    return showState("API off");
  }
  if (list instanceof Problem) return showState("Out of date", "bad", `${list.message} Trying again.`);
  if (!graph && list.graphs.length) {
    const largest = list.graphs.reduce((a, b) => (b.edges > a.edges ? b : a));
    history.replaceState(null, "", fragmentOf({ graph: largest.graph }));
    return refresh();
  }
  if (totals) noteDensity(totals, shown);
  if (isListed(chosen) !== listed) return refresh();
  const whole = showHealth([list, recent, totals, shown, details].filter(Boolean));
  showScreen(graph ? "board" : whole ? "empty" : null);
  if (!(recent instanceof Problem)) panels.showRecent(recent);
  if (!graph) return;
  if (whole) record(totals instanceof Problem ? list.graphs : [...list.graphs, totals]);
  panels.showGraphs(list, graph);
  panels.showTotals(graph, totals);
  panels.showCaption(shown, totals, vertex);
  if (vertex) showVertex(vertex, details, listed || copy !== null, copy);
  else if (edge) showEdge(edge, details);
  else showCostliest(shown);
  showChart(graph);
  showGraph(graph, shown, listed, vertex ?? details?.owner);
}

/** `marked` is the chosen vertex, or the one that serves the chosen edge. */
function showGraph(graph, shown, listed, marked) {
  element("picture").classList.toggle("listed", listed);
  element("as-list").setAttribute("aria-pressed", listed);
  element("as-drawing").setAttribute("aria-pressed", !listed);
  showFleet(listed ? shown.vertices ?? [] : [], marked);
  if (listed || shown instanceof Problem) drawing.clear();
  else drawing.show(shown, JSON.stringify([graph, shown.shows === "neighbourhood" && marked]), marked);
}

/** Shows whether any reply is incomplete, and returns true if none is. */
function showHealth(replies) {
  const unread = [...new Set(replies.flatMap((reply) => Object.values(reply.unread ?? {}).flat()))];
  const problem = replies.find((reply) => reply instanceof Problem && !ABSENT.includes(reply.code));
  if (unread.length) {
    const which = `${unread.length > 1 ? "Partitions" : "Partition"} ${unread.sort((a, b) => a - b).join(", ")}`;
    showState("Partial", "bad", `${which} cannot be read, so graphs may be missing and figures too low. ${problem?.message ?? ""}`);
  } else if (problem) {
    showState("Partial", "bad", problem.message);
  } else {
    showState(paused ? "Paused" : "Live", paused ? "" : "good");
  }
  return !unread.length && !problem;
}

function onSubmit(form, input, take) {
  element(form).addEventListener("submit", (event) => {
    event.preventDefault();
    const text = element(input).value;
    element(input).value = "";
    take(text);
  });
}

const onClick = (id, act) => element(id).addEventListener("click", act);

onSubmit("login", "token", (text) => {
  if (!/^[!-~]+$/.test(text.trim())) return askForToken("A token has only visible ASCII characters.");
  setToken(text.trim());
  return refresh();
});
onSubmit("open", "named", (name) => name && chooseGraph(name));
onClick("close", chooseNothing);
for (const view of ["list", "drawing"]) onClick(`as-${view}`, () => chooseView(view));
onClick("zoom-in", () => drawing.zoomBy(1.5));
onClick("zoom-out", () => drawing.zoomBy(1 / 1.5));
onClick("zoom-fit", () => drawing.zoomBy(0));
onClick("forget", () => {
  setToken(null);
  location.reload();
});
onClick("pause", () => {
  paused = !paused;
  element("pause").textContent = paused ? "Resume" : "Pause";
  refresh();
});
addEventListener("keydown", (event) => event.key === "Escape" && !closeSearch() && (choice().vertex || choice().edge) && chooseNothing());
addEventListener("hashchange", refresh);
addEventListener("resize", () => showChart(choice().graph));
document.addEventListener("visibilitychange", () => document.hidden || paused || refresh());
refresh();
