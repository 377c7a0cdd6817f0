// Marks each class with what compiling would erase: its private members, and the #fields that cannot be saved.
import { type ParserPlugin, parse } from "@babel/parser";
import { HIDDEN_MARK, UNSAVED_MARK } from "../runner/calls/methods.js";

/** The parts of Babel's syntax tree that are read here. */
interface Node {
  readonly type: string;
  readonly end: number;
  readonly loc: { readonly start: { readonly line: number; readonly column: number } };
  readonly name?: string;
  readonly value?: unknown;
  readonly accessibility?: string;
  readonly importKind?: string;
  readonly static?: boolean;
  readonly computed?: boolean;
  readonly declare?: boolean;
  readonly body?: Node | Node[];
  readonly params?: Node[];
  readonly specifiers?: Node[];
  readonly parameter?: Node;
  readonly key?: Node;
  readonly id?: Node;
  readonly left?: Node;
  readonly argument?: Node;
  readonly source?: Node;
  readonly imported?: Node;
}

export interface Place {
  readonly line: number;
  /** From 0. */
  readonly column: number;
}

export interface Marked {
  readonly text: string;
  /** What the file imports by name from node:crypto. */
  readonly cryptoImports: readonly (Place & { readonly name: string })[];
}

const CONSTANT = /^(String|Numeric|Boolean|BigInt|Null)Literal$/;

const isNode = (value: unknown): value is Node => typeof value === "object" && value !== null && "type" in value;

function walk(node: Node, visit: (node: Node) => void): void {
  if (node.declare) return;
  visit(node);
  for (const child of Object.values(node).flat()) if (isNode(child)) walk(child, visit);
}

function nameOf(key: Node | undefined): string[] {
  const name = key?.name ?? key?.value ?? key?.id?.name ?? key?.left?.name;
  return name === undefined ? [] : [String(name)];
}

function isHidden({ accessibility }: Node): boolean {
  return accessibility === "private" || accessibility === "protected";
}

function hiddenNames(members: readonly Node[]): string[] {
  return members.flatMap((member) => {
    const own = isHidden(member) && !(member.computed && member.key?.name) ? nameOf(member.key) : [];
    return [...own, ...(member.params ?? []).filter(isHidden).flatMap(({ parameter }) => nameOf(parameter))];
  });
}

/** `#fields` that hold something other than a constant or a function. Nothing outside their class can save them. */
function unsavedNames(body: Node, members: readonly Node[]): string[] {
  const fields = members.filter(({ type }) => type === "ClassPrivateProperty");
  if (fields.length === 0) return [];
  const written = new Set<string>();
  walk(body, ({ type, left, argument }) => {
    const target = type === "AssignmentExpression" ? left : type === "UpdateExpression" ? argument : undefined;
    if (target) walk(target, (part) => part.type === "PrivateName" && written.add(nameOf(part).join()));
  });
  const isFixed = ({ value }: Node): boolean =>
    isNode(value) && (CONSTANT.test(value.type) || /Function/.test(value.type));
  return fields.flatMap((field) => nameOf(field.key).filter((name) => written.has(name) || !isFixed(field)));
}

/** Moves no line. Throws Babel's SyntaxError. */
export function mark(text: string, fileName: string): Marked {
  const plugins: ParserPlugin[] = ["decorators", "decoratorAutoAccessors", "explicitResourceManagement"];
  if (!/\.[cm]?jsx?$/.test(fileName)) plugins.push("typescript");
  if (fileName.endsWith("x")) plugins.push("jsx");
  const tree: unknown = parse(text, { sourceType: "unambiguous", errorRecovery: true, attachComment: false, plugins });

  const inserts: { at: number; code: string }[] = [];
  const cryptoImports: (Place & { name: string })[] = [];
  walk(tree as Node, (node) => {
    if (node.type === "ClassBody") {
      const members = (node.body as Node[]).filter((member) => !member.static);
      const lists = { [HIDDEN_MARK]: hiddenNames(members), [UNSAVED_MARK]: unsavedNames(node, members) };
      for (const [name, list] of Object.entries(lists)) {
        if (list.length > 0) inserts.push({ at: node.end - 1, code: `;static ${name} = ${JSON.stringify(list)};` });
      }
    } else if (node.type === "ImportDeclaration" && /^(node:)?crypto$/.test(String(node.source?.value))) {
      for (const { imported, importKind, loc } of node.importKind === "type" ? [] : (node.specifiers ?? [])) {
        if (importKind !== "type") cryptoImports.push(...nameOf(imported).map((name) => ({ name, ...loc.start })));
      }
    }
  });

  let marked = text;
  for (const { at, code } of inserts.sort((a, b) => b.at - a.at))
    marked = marked.slice(0, at) + code + marked.slice(at);
  return { text: marked, cryptoImports };
}
