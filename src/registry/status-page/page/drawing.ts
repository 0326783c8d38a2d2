/** Browser code: elements, numbers and charts. Data only ever becomes text nodes and attribute values. */
export const DRAWING = String.raw`
const byId = (id) => document.getElementById(id);

function fill(node, attributes, children) {
  if (typeof attributes === 'string') attributes = attributes ? { class: attributes } : {};
  for (const name in attributes) node.setAttribute(name, attributes[name]);
  node.append(...children.flat().filter((child) => child || child === 0));
  return node;
}
const el = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children);

// Changes only what differs, so that a selection, a tooltip or a scroll position survives an update.
function patch(parent, wanted) {
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
  wanted.forEach((node, index) => {
    const old = parent.childNodes[index];
    if (!old) return parent.append(node);
    if (old.isEqualNode(node)) return;
    if (old.nodeName !== node.nodeName || node.nodeType === Node.TEXT_NODE) return old.replaceWith(node);
    for (const name of old.getAttributeNames()) if (!node.hasAttribute(name)) old.removeAttribute(name);
    for (const { name, value } of node.attributes) old.setAttribute(name, value);
    patch(old, [...node.childNodes]);
  });
}

const compact = new Intl.NumberFormat('en', { notation: 'compact', maximumSignificantDigits: 3 });
const amount = (value) => compact.format(Math.round(value * 10) / 10);
const plural = (count, noun) => amount(count) + ' ' + noun + (count === 1 ? '' : 's');
const clock = (time) => new Date(time).toLocaleTimeString('en-GB');

function elapsed(time) {
  const seconds = Math.floor(time / 1000);
  const parts = [[seconds / 86400, 'd'], [(seconds / 3600) % 24, 'h'], [(seconds / 60) % 60, 'm'], [seconds % 60, 's']];
  const first = parts.findIndex(([count, unit]) => count >= 1 || unit === 's');
  return parts.slice(first, first + 2).map(([count, unit]) => Math.floor(count) + unit).join(' ');
}

// Each gives a number and its unit.
const perSecond = (value) => [amount(value), '/s'];
const percent = (value) => [value > 0 && value < 0.1 ? '<0.1' : amount(value), '%'];
const duration = (value) => (value < 999.5 ? [amount(value), 'ms'] : [amount(value / 1000), 's']);
const written = (format, value) => (value === null ? '–' : format(value).join(' '));

// The scale starts at zero and reaches at least "floor", so that noise does not look like an incident.
function sparkline(points, span, floor, label) {
  const top = Math.max(floor, ...points) * 1.1;
  // A young history is stretched, to be readable from its first seconds.
  const step = 100 / (Math.min(Math.max(points.length, 20), span) - 1);
  const runs = [[]];
  points.forEach((value, index) => {
    const x = 100 - (points.length - 1 - index) * step;
    if (value === null) runs.push([]);
    else runs.at(-1).push([x.toFixed(1), (39 - (value / top) * 38).toFixed(1)]);
  });
  const drawn = runs.filter((run) => run.length > 0);
  const line = (run) => 'M' + run.join('L') + 'h0';
  const area = (run) => line(run) + 'V40H' + run[0][0] + 'Z';
  return svg(
    'svg',
    { viewBox: '0 0 100 40', preserveAspectRatio: 'none', role: 'img', 'aria-label': label },
    svg('path', { class: 'area', d: drawn.map(area).join('') }),
    svg('path', { class: 'line', d: drawn.map(line).join('') }),
  );
}

const meter = (share) =>
  svg('svg', { class: 'meter', 'aria-hidden': true }, svg('rect', { width: Math.round(share * 100) + '%', height: '100%' }));
`;
