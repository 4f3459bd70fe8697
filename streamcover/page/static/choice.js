// What the user has chosen. The address's fragment holds it, so links and the Back button work.

const NAMES = ["graph", "view", "vertex", "copy", "edge"];

/** Returns what is chosen, as an object with a string or null for each of NAMES. */
export function choice() {
  const fragment = new URLSearchParams(location.hash.slice(1));
  return Object.fromEntries(NAMES.map((name) => [name, fragment.get(name) || null]));
}

export const fragmentOf = (chosen) => `#${new URLSearchParams(Object.entries(chosen).filter(([, value]) => value !== null))}`;

export function chooseGraph(graph) {
  if (graph !== choice().graph) document.getElementById("graph-name").scrollIntoView({ block: "nearest" });
  location.hash = fragmentOf({ graph });
}

export function chooseView(view) {
  location.hash = fragmentOf({ ...choice(), view });
}

/** The pressed button may be about to disappear, so the keyboard's focus moves to the details. */
function chooseDetails(subject) {
  if (document.activeElement.closest("#side table, #side .bar, #changes, #found")) document.querySelector("#vertex .scroll").focus();
  const { graph, view } = choice();
  location.hash = fragmentOf({ graph, view, ...subject });
}

export const chooseVertex = (vertex, copy = null) => chooseDetails({ vertex, copy });
export const chooseEdge = (edge) => chooseDetails({ edge });
export const chooseNothing = () => chooseDetails({});
