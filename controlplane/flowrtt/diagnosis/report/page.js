// Sorts and filters the report's tables, and shows the plots of the chosen flow. pages/plots.js comes first.

const data = JSON.parse(document.getElementById("data").textContent);

function sortBy(heading) {
  const body = heading.closest("table").tBodies[0];
  const sign = heading.ariaSort === "descending" ? 1 : -1;
  for (const other of heading.parentNode.children) other.ariaSort = null;
  heading.ariaSort = sign > 0 ? "ascending" : "descending";
  const compare = (...rows) => {
    const [a, b] = rows.map((row) => row.cells[heading.cellIndex]);
    const [x, y] = [a.dataset.value, b.dataset.value];
    if (x === undefined) return sign * a.textContent.localeCompare(b.textContent, "en", { numeric: true });
    return (x === "") - (y === "") || sign * (x - y); // unknown comes last
  };
  body.append(...[...body.rows].sort(compare));
}

// An address or a prefix as its leading bits, with IPv4 mapped into IPv6. Null for any other text.
function bitsOf(text) {
  const [, address, length] = text.match(/^(\d+(?:\.\d+){3}|[\da-f]*:[\da-f]*:[\da-f:]*)(?:\/(\d+))?$/) ?? [];
  if (!address) return null;
  const binary = (parts, base, width) => parts.map((part) => parseInt(part, base).toString(2).padStart(width, "0")).join("");
  if (address.includes(".")) return ("1".repeat(16).padStart(96, "0") + binary(address.split("."), 10, 8)).slice(0, 96 + Number(length ?? 32));
  const [head, tail] = address.split("::").map((half) => binary(half.split(":").filter(Boolean), 16, 16));
  if (tail === undefined && head.length < 128) return null;
  return (head.padEnd(128 - (tail ?? "").length, "0") + (tail ?? "")).slice(0, Number(length ?? 128));
}

// A port, an address or a prefix must be one of the row's own. Any other word may be anywhere in its text.
function hasWord(row, word) {
  const { addresses, ports } = row.dataset;
  const [, host, port] = (ports && word.match(/^(\[.*\]|[\d.]+(?=:)|):?(\d{1,5})$/)) || [];
  if (port) return ports.split(" ").includes(port) && (!host || hasWord(row, host.replace(/[[\]]/g, "")));
  const wanted = addresses && bitsOf(word);
  if (wanted) return addresses.split(" ").map(bitsOf).some((own) => own?.startsWith(wanted) || (own && wanted.startsWith(own)));
  return [...row.cells].some((cell) => cell.textContent.toLowerCase().includes(word));
}

function filterBy(input) {
  const words = input.value.toLowerCase().replace(/\bport +(?=\d)/g, ":").split(/\s+/);
  const rows = [...input.parentNode.querySelector("tbody").rows];
  for (const row of rows) row.hidden = !words.every((word) => hasWord(row, word));
  input.nextElementSibling.value = `${rows.filter((row) => !row.hidden).length} of ${rows.length}`;
}

async function loadPlotly() {
  const packed = Uint8Array.from(atob(document.getElementById("plotly").textContent), (c) => c.charCodeAt(0));
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("gzip"));
  const script = document.createElement("script");
  script.textContent = await new Response(stream).text();
  document.head.append(script);
}

// The one that the address names, or else the largest.
async function showFlow() {
  const section = document.getElementById("flow");
  const named = data.flows[location.hash.replace("#flow-", "")];
  const flow = named ?? Object.values(data.flows)[0];
  if (!flow) return;
  section.querySelector("h3").textContent = flow.name;
  const items = flow.notes.map((textContent) => Object.assign(document.createElement("li"), { textContent }));
  section.querySelector("ul").replaceChildren(...items);
  await draw(section.querySelector(".plots"), flow.plots);
  if (named) section.scrollIntoView();
}

for (const heading of document.querySelectorAll("th")) heading.querySelector("button").onclick = () => sortBy(heading);
for (const input of document.querySelectorAll("input")) input.oninput = () => filterBy(input);
if (document.querySelector(".plots")) {
  await loadPlotly();
  if (data.overview.length) await draw(document.getElementById("overview"), data.overview);
  for (const link of document.querySelectorAll("td a")) link.onclick = () => void (link.hash === location.hash && showFlow());
  addEventListener("hashchange", showFlow);
  await showFlow();
}
document.body.dataset.ready = "";
