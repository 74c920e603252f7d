// Keeps the page fresh, and follows its links without loading plotly.js again. The server makes all
// the markup, so every view also works from its address alone.

const TYPING_MS = 250, PATIENCE_MS = 15000, RETRY_MS = 3000;
let loading, timer, plotly;

function loadPlotly() {
  return plotly ??= new Promise((onload, onerror) => {
    document.head.append(Object.assign(document.createElement("script"), { src: "plotly.js", onload, onerror }));
  }).catch((error) => { plotly = null; throw error; });
}

async function drawAll() {
  for (const container of document.querySelectorAll("[data-plots]")) {
    await loadPlotly();
    if (container.isConnected) await draw(container, JSON.parse(container.dataset.plots));
  }
}

// Changes a node into another in place, so that the focus, the scrolling and what was typed remain.
function morph(old, fresh) {
  if (old.nodeName !== fresh.nodeName || old.id !== fresh.id) {
    for (const panel of old.querySelectorAll?.(".js-plotly-plot") ?? []) Plotly.purge(panel);
    return old.replaceWith(fresh);
  }
  if (old.nodeType !== Node.ELEMENT_NODE) return void (old.data !== fresh.data && (old.data = fresh.data));
  if (old.matches("input") && (old === document.activeElement || old.closest("details[open]"))) return;
  for (const { name } of [...old.attributes]) if (name !== "open" && !fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  if (old.matches("input")) old.value = fresh.value;
  if (old.matches("[data-plots]")) return;
  const [olds, freshes] = [[...old.childNodes], [...fresh.childNodes]];
  freshes.forEach((child, n) => (n < olds.length ? morph(olds[n], child) : old.append(child)));
  for (const extra of olds.slice(freshes.length)) morph(extra, document.createComment(""));
}

function setStatus(text) {
  document.getElementById("status").textContent = text;
  document.body.classList.toggle("stale", Boolean(text));
}

function refreshAfter(ms) {
  clearTimeout(timer);
  if (ms) timer = setTimeout(() => (document.hidden || isInUse() ? refreshAfter(500) : show()), ms);
}

// New rows would take the place of a link that has the keyboard's focus, or of selected text.
function isInUse() {
  return document.activeElement.matches("td a:focus-visible, .heat a:focus-visible") || !getSelection().isCollapsed;
}

async function settle() {
  refreshAfter(Number(document.querySelector("main").dataset.refreshMs));
  await drawAll();
  document.body.dataset.ready = "";
}

async function show(isAnotherView) {
  loading?.abort();
  clearTimeout(timer);
  const own = loading = new AbortController();
  const patience = setTimeout(() => own.abort(), PATIENCE_MS);
  try {
    // Not location.href, which may hold a password, and fetch refuses those.
    const response = await fetch(location.origin + location.pathname + location.search, { signal: own.signal });
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    if (!page.querySelector("main")) throw new Error(response.statusText);
    if (own !== loading) return;
    document.title = page.title;
    for (const part of ["header", "main"]) morph(document.querySelector(part), page.querySelector(part));
    setStatus("");
    if (isAnotherView) {
      scrollTo(0, 0);
      document.querySelector("h1").focus({ preventScroll: true });
    }
    await settle();
  } catch {
    if (own !== loading) return;
    setStatus("flowrtt does not answer, so these figures are old. Trying again.");
    refreshAfter(RETRY_MS);
  } finally {
    clearTimeout(patience);
  }
}

function go(address, replaces) {
  const [from, to] = [new URL(location.href), new URL(address, location.href)];
  history[replaces ? "replaceState" : "pushState"](null, "", to);
  delete document.body.dataset.ready;
  show(from.pathname !== to.pathname || from.searchParams.get("name") !== to.searchParams.get("name"));
}

function submit(form, replaces) {
  const given = [...new FormData(form)].filter(([, value]) => value);
  go(`${form.getAttribute("action")}?${new URLSearchParams(given)}`, replaces);
}

addEventListener("click", (event) => {
  const link = event.target.closest("a[href]");
  if (!link || event.button || event.ctrlKey || event.metaKey || event.shiftKey || event.altKey) return;
  event.preventDefault();
  go(link.getAttribute("href"));
});
addEventListener("submit", (event) => {
  event.preventDefault();
  submit(event.target);
});
addEventListener("input", ({ target }) => {
  if (target.type !== "search") return;
  loading?.abort();
  loading = null;
  clearTimeout(timer);
  timer = setTimeout(() => submit(target.form, true), TYPING_MS);
});
addEventListener("keydown", (event) => {
  const search = document.querySelector("input[type=search]");
  if (event.key !== "/" || !search || event.target.matches("input")) return;
  event.preventDefault();
  search.focus();
});
addEventListener("popstate", () => show());
settle();
