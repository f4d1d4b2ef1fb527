"use strict";

const POLL_MILLISECONDS = 2000;
const PATIENCE_MILLISECONDS = 20000;
const parts = document.getElementById("parts");

/** Note how the reader has left a table. The result sets its successor up in the same way. */
function rememberTable(block) {
  const box = block.querySelector("input");
  const typing = box !== null && box === document.activeElement;
  const sorted = block.querySelector("[aria-sort]");
  const { scrollTop, scrollLeft } = block.querySelector(".scroll");
  return (next) => {
    const table = next.querySelector("table");
    if (sorted && sorted.cellIndex < table.rows[0].cells.length) {
      sortTable(table, sorted.cellIndex, sorted.getAttribute("aria-sort"));
    }
    const nextBox = next.querySelector("input");
    if (box && nextBox) {
      nextBox.replaceWith(box);
      box.oninput = nextBox.oninput;
      box.dispatchEvent(new Event("input"));
      if (typing) box.focus({ preventScroll: true });
    }
    Object.assign(next.querySelector(".scroll"), { scrollTop, scrollLeft });
  };
}

function empty(part) {
  for (const chart of part.querySelectorAll(".chart")) Plotly.purge(chart);
  part.replaceChildren();
}

function refill(part, html) {
  const restorers = [...part.querySelectorAll(".table")].map(rememberTable);
  empty(part);
  part.innerHTML = html;
  enliven(part);
  part.querySelectorAll(".table").forEach((block, place) => restorers[place]?.(block));
}

function apply(changes) {
  for (const part of [...parts.children]) {
    if (changes.some(({ id }) => id === part.dataset.id)) continue;
    empty(part);
    part.remove();
  }
  changes.forEach(({ id, digest, html }, place) => {
    const part = [...parts.children].find((shown) => shown.dataset.id === id) ?? document.createElement("div");
    if (parts.children[place] !== part) parts.insertBefore(part, parts.children[place] ?? null);
    Object.assign(part.dataset, { id, digest });
    if (html !== null) refill(part, html);
  });
}

async function fetchChanges() {
  const known = new URLSearchParams([...parts.children].map((part) => ["known", part.dataset.digest]));
  try {
    const answer = await fetch(`changes?${known}`, { signal: AbortSignal.timeout(PATIENCE_MILLISECONDS) });
    return answer.ok ? await answer.json() : null;
  } catch {
    return null;
  }
}

async function follow() {
  const changes = await fetchChanges();
  setTimeout(follow, POLL_MILLISECONDS);
  document.getElementById("unreachable").hidden = changes !== null;
  if (changes) apply(changes);
}

setTimeout(follow, POLL_MILLISECONDS);
