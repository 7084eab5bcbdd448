// Describes a page as plain data, and brings the document into line with it.
// Strings only ever become text nodes, so no name or marker can become markup.

/** @typedef {View | Node | string | number | false | null | undefined | Children} Child */
/** @typedef {{ readonly [at: number]: Child, length: number }} Children A list, at any depth. */
/** @typedef {Record<string, unknown>} Props */

/** What the user can change. These are set again whenever they differ from the view. */
const CONTROLLED = ["value", "checked"];

class View {
  /** @param {string} tag @param {Props} props @param {Child[]} children */
  constructor(tag, props, children) {
    this.tag = tag;
    this.props = props;
    this.children = children;
  }
}

/**
 * An element, such as `h("p.muted", { role: "status" }, "Ready")`. Props are attributes, or handlers
 * such as `onclick`. A new `key` makes a new element. A child may be a DOM node, which is left alone.
 * @param {string} selector A tag, and any classes.
 * @param {Props | Child} [first]
 * @param {Child[]} children
 */
export function h(selector, first, ...children) {
  const [tag, ...classes] = selector.split(".");
  const hasProps = first?.constructor === Object;
  const props = hasProps ? /** @type {Props} */ (first) : {};
  const all = hasProps || first === undefined ? children : [/** @type {Child} */ (first), ...children];
  return new View(tag, { ...props, class: [...classes, props.class].filter(Boolean).join(" ") || null }, all);
}

/** @typedef {{ child: Child, node: Node }} Drawn */
/** @type {WeakMap<Element, Drawn[]>} */
const drawn = new WeakMap();

/**
 * Changes only what differs from the last call, so that focus stays and a screen reader doesn't repeat itself.
 * Children are matched by position, so give a list that changes in length a parent of its own.
 * @param {Element} parent @param {Child} children
 */
export function patch(parent, children) {
  const before = drawn.get(parent) ?? [];
  const after = flatten(children).map((child, at) => ({ child, node: update(before[at], child) }));
  const kept = new Set(after.map(({ node }) => node));
  for (const { node } of before) if (!kept.has(node) && node.parentNode === parent) parent.removeChild(node);
  for (const [at, { node }] of after.entries()) {
    if (parent.childNodes[at] !== node) parent.insertBefore(node, parent.childNodes[at] ?? null);
  }
  drawn.set(parent, after);
}

/** A real element, made once, for code that draws in it by itself. @param {View} view */
export const build = (view) => /** @type {HTMLElement} */ (update(undefined, view));

/** @param {Child} child @returns {Child[]} */
const flatten = (child) => (Array.isArray(child) ? child.flatMap(flatten) : [child]);

/** @param {Drawn | undefined} old @param {Child} child @returns {Node} */
function update(old, child) {
  if (child instanceof Node) return child;
  if (!(child instanceof View)) {
    const text = child === false ? "" : String(child ?? "");
    if (!(old?.node instanceof Text)) return new Text(text);
    if (old.node.data !== text) old.node.data = text;
    return old.node;
  }
  const was = old?.child instanceof View && old.child.tag === child.tag && old.child.props.key === child.props.key;
  const element = was ? /** @type {Element} */ (old.node) : document.createElement(child.tag);
  patch(element, child.children);
  setProps(element, was ? /** @type {View} */ (old.child).props : {}, child.props);
  return element;
}

/** @param {Element} element @param {Props} before @param {Props} after */
function setProps(element, before, after) {
  for (const name of Object.keys({ ...before, ...after })) {
    const value = after[name];
    if (CONTROLLED.includes(name)) {
      if (Reflect.get(element, name) !== value) Reflect.set(element, name, value ?? "");
    } else if (name !== "key" && value !== before[name]) {
      if (name.startsWith("on")) Reflect.set(element, name, value);
      else if (value === false || value === null || value === undefined) element.removeAttribute(name);
      else element.setAttribute(name, value === true ? "" : String(value));
    }
  }
}
