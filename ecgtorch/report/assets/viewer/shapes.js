// The elements that the drawings are made of. SVG stays sharp under any zoom, and on paper.

const SVG = document.querySelector("svg").namespaceURI;

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

const shape = (name, attributes, ...children) => filled(document.createElementNS(SVG, name), attributes, children);
const element = (name, attributes, ...children) => filled(document.createElement(name), attributes, children);
const boxPath = (left, right, top, bottom) => `M${left} ${top}H${right}V${bottom}H${left}Z`;

// A line through the points, which breaks where y is NaN.
function linePath(count, xAt, yAt) {
  const steps = [];
  let isDown = false;
  for (let index = 0; index < count; index++) {
    const y = yAt(index);
    if (!Number.isNaN(y)) steps.push(`${isDown ? "L" : "M"}${xAt(index).toFixed(2)} ${y.toFixed(2)}`);
    isDown = !Number.isNaN(y);
  }
  return steps.join("");
}
