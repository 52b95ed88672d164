// A view is a tree of h() nodes, and patch() changes the page to match it in place, so that focus, clicks and
// selections survive ten updates a second. Text only ever becomes a text node.

const SVG = "http://www.w3.org/2000/svg";

/** `on<event>` attributes are handlers, `style` is an object, and an element with another `key` is made anew. */
export function h(name, attributes, ...children) {
  const [tag, ...classes] = name.split(".");
  const kept = children.flat(3).filter((child) => child !== false && child != null && child !== "");
  return {
    tag,
    attributes: classes.length ? { class: classes.join(" "), ...attributes } : attributes,
    children: kept,
  };
}

export function patch(parent, children) {
  let present = parent.firstChild;
  for (const child of children) {
    const node = fits(present, child) ? present : create(parent, child);
    if (node !== present) present ? present.replaceWith(node) : parent.append(node);
    if (child.tag) update(node, child);
    else if (node !== child && node.data !== String(child)) node.data = child;
    present = node.nextSibling;
  }
  while (present) {
    const next = present.nextSibling;
    present.remove();
    present = next;
  }
}

function fits(node, child) {
  if (!node || child instanceof Node) return node === child;
  if (!child.tag) return node.nodeType === Node.TEXT_NODE;
  return node.localName === child.tag && node.given?.key === child.attributes.key;
}

function create(parent, child) {
  if (child instanceof Node) return child;
  if (!child.tag) return document.createTextNode(child);
  const drawn = child.tag === "svg" || parent.namespaceURI === SVG;
  return drawn ? document.createElementNS(SVG, child.tag) : document.createElement(child.tag);
}

function update(node, { attributes, children }) {
  const before = node.given ?? {};
  for (const name in { ...before, ...attributes }) {
    const value = attributes[name];
    if (value === before[name] || name === "key") continue;
    if (name.startsWith("on")) node[name] = value;
    else if (name === "style")
      node.style.cssText = Object.entries(value ?? {})
        .map((each) => each.join(":"))
        .join(";");
    else if (value === false || value == null) node.removeAttribute(name);
    else node.setAttribute(name, value);
  }
  node.given = attributes;
  patch(node, children);
}
