// Reads a report as a person would: each chart's values come from its pixels and the labels on its axes.

addEventListener("load", () => {
  const PREFIXES = { n: 1e-9, µ: 1e-6, m: 1e-3, k: 1e3, M: 1e6, G: 1e9 };
  const all = (root, selector) => [...root.querySelectorAll(selector)];
  const factor = (text) => PREFIXES[text.match(/[ (](.)(?:s|B|b\/s)\)?$/)?.[1]] ?? 1;

  function reader(figure, axis) {
    const title = figure.querySelector(`.${axis}-title`).textContent;
    const log = title.includes("logarithmic");
    const ticks = all(figure, `text.${axis}`).map((tick) => {
      const value = parseFloat(tick.textContent.replaceAll(",", "")) * factor(log ? tick.textContent : title);
      return [Number(tick.getAttribute(axis)), log ? Math.log(value) : value];
    });
    const [[from, low], [to, high]] = [ticks[0], ticks.at(-1)];
    return (pixel) => (log ? Math.exp : Number)(low + ((high - low) * (pixel - from)) / (to - from));
  }

  function pixels(series) {
    const line = series.querySelector("polyline");
    if (line) return [...line.points].map(({ x, y }) => [x, y]);
    const centre = (mark, box = mark.getBBox()) => [box.x + box.width / 2, box.y + (mark.r ? box.height / 2 : 0)];
    return [...series.children].map((mark) => centre(mark));
  }

  function tipOver(element) {
    const { x, y, width, height } = element.getBoundingClientRect();
    element.dispatchEvent(new PointerEvent("pointermove", { clientX: x + width / 2, clientY: y + height / 2 }));
    return document.getElementById("tip").textContent;
  }

  const seen = { charts: {}, tips: {}, sorted: {} };
  for (const figure of all(document, ".charts figure")) {
    const [title, x, y] = [figure.firstChild.textContent, reader(figure, "x"), reader(figure, "y")];
    const values = (series) => [series.ariaLabel, pixels(series).map((at) => [x(at[0]), y(at[1])])];
    seen.charts[title] = Object.fromEntries(all(figure, "g[aria-label]").map(values));
    seen.tips[title] = tipOver(figure.querySelector("svg"));
  }
  seen.links = all(document, ".map .link").map(tipOver);
  for (const details of all(document, "details")) {
    details.dispatchEvent(new Event("toggle"));
    all(details, "th").at(-1).click();
    seen.sorted[details.firstChild.textContent.split(" ")[0]] = all(details, "td:last-child").map((it) => it.textContent);
  }
  seen.text = document.querySelector("main").textContent;
  seen.requests = performance.getEntriesByType("resource").map((it) => it.name);
  seen.scripts = document.scripts.length;
  seen.faults = document.querySelector("main").innerHTML.match(/NaN|undefined|Infinity|\[object|>(null|false)</g);
  document.body.textContent = encodeURIComponent(JSON.stringify(seen));
});
