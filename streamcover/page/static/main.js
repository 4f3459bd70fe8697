// Asks the API in rounds, and shows what comes back. The address's fragment holds the choice.

import { Problem, ask, hasToken, setToken } from "./api.js";
import { record, showChart } from "./chart.js";
import { Drawing } from "./drawing.js";
import { Panels } from "./panels.js";

const GRAPHS_LISTED = 200;
const EDGES_LISTED = 100;
const [LEAST_WAIT_MS, LONGEST_WAIT_MS] = [1000, 10000];
const BACKLOG = 10000;
const ABSENT = ["graph_not_found", "vertex_not_found"];

const element = (id) => document.getElementById(id);
const panels = new Panels((graph) => choose(graph, null), chooseVertex);
const drawing = new Drawing(chooseVertex);
let [rounds, timer, paused] = [0, null, false];

function choice() {
  const fragment = new URLSearchParams(location.hash.slice(1));
  return { graph: fragment.get("graph"), vertex: fragment.get("vertex") };
}

const fragmentOf = (graph, vertex) => `#${new URLSearchParams(vertex ? { graph, vertex } : { graph })}`;

function choose(graph, vertex) {
  if (graph !== choice().graph) element("graph-name").scrollIntoView({ block: "nearest" });
  location.hash = fragmentOf(graph, vertex);
}

function chooseVertex(vertex) {
  if (document.activeElement.closest("#side, #changes")) element("vertex").querySelector(".scroll").focus();
  choose(choice().graph, vertex);
}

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
  const [round, began, { graph, vertex }] = [++rounds, performance.now(), choice()];
  const [list, recent, totals, sketch, details] = await Promise.all([
    ask("graphs", { limit: GRAPHS_LISTED }),
    ask("recent", { graph }),
    graph && ask("graph", { graph }),
    graph && ask("sketch", { graph, vertex }),
    graph && vertex && ask("vertex", { graph, vertex, limit: EDGES_LISTED }),
  ]);
  if (round !== rounds) return;
  if (list.code === "unauthorized") return askForToken(hasToken() ? "The service refuses that token." : "");
  // A partition cannot work ahead while a read waits, so one with a backlog is asked less often.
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
    history.replaceState(null, "", fragmentOf(largest.graph, null));
    return refresh();
  }
  const whole = showHealth([list, recent, totals, sketch, details].filter(Boolean));
  showScreen(graph ? "board" : whole ? "empty" : null);
  if (!(recent instanceof Problem)) panels.showRecent(recent);
  if (!graph) return;
  if (whole) record(totals instanceof Problem ? list.graphs : [...list.graphs, totals]);
  panels.showGraphs(list, graph);
  panels.showTotals(graph, totals);
  panels.showCaption(sketch, totals, vertex);
  panels.showVertex(vertex, details, sketch);
  showChart(graph);
  if (sketch instanceof Problem) return drawing.clear();
  drawing.show(sketch, JSON.stringify([graph, sketch.shows === "neighbourhood" && vertex]), vertex);
}

/** Returns whether the replies speak for every partition. */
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
onSubmit("search", "wanted", chooseVertex);
onSubmit("open", "named", (name) => name && choose(name, null));
onClick("close", () => chooseVertex(null));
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
addEventListener("keydown", (event) => event.key === "Escape" && choice().vertex && chooseVertex(null));
addEventListener("hashchange", refresh);
addEventListener("resize", () => showChart(choice().graph));
document.addEventListener("visibilitychange", () => document.hidden || paused || refresh());
refresh();
