// Makes and updates all of the page's nodes. A string always becomes text, never markup.

export type Child = Node | string | false | null | undefined;
type Attributes = Readonly<Record<string, string | number>>;

const present = (children: readonly Child[]): (Node | string)[] =>
  children.filter((child) => !!child) as (Node | string)[];

function fill<T extends Element>(element: T, attributes: Attributes, children: readonly Child[]): T {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  element.append(...present(children));
  return element;
}

export function html(tag: keyof HTMLElementTagNameMap, attributes: Attributes = {}, ...children: Child[]): HTMLElement {
  return fill(document.createElement(tag), attributes, children);
}

export function svg(tag: keyof SVGElementTagNameMap, attributes: Attributes = {}, ...children: Child[]): SVGElement {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

export function byId(id: string): HTMLElement {
  const element = document.getElementById(id);
  if (!element) throw new Error(`The page has no #${id}.`);
  return element;
}

/** Changes only what differs, so that focus, a selection and a click under way survive an update. */
export function render(id: string, ...children: Child[]): void {
  patch(byId(id), html("div", {}, ...children));
}

function patch(parent: Element, wanted: Element): void {
  const nodes = [...wanted.childNodes];
  for (const [index, node] of nodes.entries()) {
    const old = parent.childNodes[index];
    if (!old) parent.append(node);
    else if (old instanceof Element && node instanceof Element && old.tagName === node.tagName) {
      for (const name of old.getAttributeNames()) if (!node.hasAttribute(name)) old.removeAttribute(name);
      for (const { name, value } of node.attributes)
        if (old.getAttribute(name) !== value) old.setAttribute(name, value);
      patch(old, node);
    } else if (!old.isEqualNode(node)) old.replaceWith(node);
  }
  while (parent.childNodes.length > nodes.length) parent.lastChild?.remove();
}

export const quiet = (...children: Child[]): HTMLElement => html("p", { class: "quiet" }, ...children);

/** Each cell carries its heading, which a narrow screen shows beside it. */
export function table(headings: readonly string[], rows: readonly (readonly Child[])[]): HTMLElement {
  const row = (cells: readonly Child[]): HTMLElement =>
    html("tr", {}, ...cells.map((cell, index) => html("td", { "data-heading": headings[index] ?? "" }, cell)));
  const head = html("thead", {}, html("tr", {}, ...headings.map((heading) => html("th", {}, heading))));
  return html("div", { class: "scroll" }, html("table", {}, head, html("tbody", {}, ...rows.map(row))));
}
