// Rewrites `**` in a script into calls of the helpers in power.ts, since an operator cannot be replaced.
import { createRequire } from "node:module";
import type * as Babel from "@babel/parser";

/** The parts of Babel's syntax tree that are read here. */
interface Node {
  readonly type: string;
  readonly start: number;
  readonly end: number;
  readonly operator?: string;
  readonly name?: string;
  readonly computed?: boolean;
  readonly left: Node;
  readonly right: Node;
  readonly object: Node;
  readonly property: Node;
  readonly expression: Node;
  readonly callee: Node;
  readonly arguments: readonly Node[];
}

interface Edit {
  readonly from: number;
  readonly to: number;
  readonly text: string;
}

export interface Rewritten {
  readonly text: string;
  /** Where an offset of `text` was before. */
  originOf(offset: number): number;
}

const isNode = (value: unknown): value is Node => typeof value === "object" && value !== null && "type" in value;
const bare = (node: Node): Node => (node.type === "ParenthesizedExpression" ? bare(node.expression) : node);
const insert = (at: number, text: string): Edit => ({ from: at, to: at, text });

/** `object[key] **= right`, in which each part must run once, and in that order. */
function memberEdits({ start, end, right }: Node, { object, property, computed }: Node, source: string): Edit[] {
  const isSuper = object.type === "Super";
  const place = (isSuper ? "super" : "o") + (computed ? "[k]" : `.${source.slice(property.start, property.end)}`);
  const head = ` __idps.raise((o,k)=>${place},(o,k,v)=>${place}=v,`;
  return [
    isSuper ? { from: start, to: object.end, text: `${head}0` } : { from: start, to: object.start, text: head },
    ...(computed ? [{ from: object.end, to: property.start, text: ",(" }] : []),
    { from: computed ? property.end : object.end, to: right.start, text: computed ? "))(" : ")(" },
    insert(end, ")"),
  ];
}

/** Of edits at one place, the first comes before those of the node's parts, and the rest after them. */
function editsOf(node: Node, source: string): Edit[] {
  const { start, end, left, right } = node;
  if (node.operator === "**")
    return [insert(start, " __idps.power("), { from: left.end, to: right.start, text: "," }, insert(end, ")")];
  if (node.operator === "**=") {
    const target = bare(left);
    if (target.type === "MemberExpression") return memberEdits(node, target, source);
    return [{ from: left.end, to: right.start, text: `=__idps.power(${target.name},` }, insert(end, ")")];
  }
  const code = node.type === "CallExpression" && bare(node.callee).name === "eval" ? node.arguments[0] : undefined;
  if (!code) return [];
  return [{ from: start, to: code.start, text: " __idps.directEval()(eval(__idps.evalText(" }, insert(end, "))")];
}

function findEdits(source: string): Edit[] {
  // Kernels need the parser only for code that makes code.
  const { parse } = createRequire(import.meta.url)("@babel/parser") as typeof Babel;
  // Text for eval may use what only its surroundings allow, such as `super`. V8 judges that.
  const tree = parse(source, { errorRecovery: true, attachComment: false, createParenthesizedExpressions: true });
  const edits: Edit[] = [];
  // No recursion: a library's long chain of operators would overflow the stack.
  const todo: unknown[] = [tree.program];
  for (let next = todo.pop(); next; next = todo.pop()) {
    if (!isNode(next)) {
      edits.push(next as Edit);
      continue;
    }
    const [first, ...rest] = editsOf(next, source);
    if (first) edits.push(first);
    todo.push(...rest.reverse());
    for (const part of Object.values(next).flat()) if (isNode(part)) todo.push(part);
  }
  return edits.sort((a, b) => a.from - b.from || a.to - b.to);
}

/** Rewrites the powers of a script, and has each direct `eval` do so for its text. Throws Babel's SyntaxError. */
export function rewritePowers(source: string): Rewritten {
  const edits = /\*\*|\beval\b/.test(source) ? findEdits(source) : [];
  const pieces = edits.map(({ from, text }, index) => source.slice(edits[index - 1]?.to ?? 0, from) + text);
  return {
    text: pieces.join("") + source.slice(edits.at(-1)?.to ?? 0),
    originOf(offset) {
      let grown = 0;
      for (const { from, to, text } of edits) {
        if (offset < from + grown) break;
        if (offset < from + grown + text.length) return from;
        grown += text.length - (to - from);
      }
      return offset - grown;
    },
  };
}
