/** A message that a .proto file declares. */
export interface Declared {
  /** Without the package, such as `Order.Line`. */
  readonly name: string;
  /** Protobuf makes such a type for each map field. */
  readonly isMapEntry: boolean;
  readonly nested: Declared[];
}

export interface Outline {
  /** The package and a dot, or nothing. */
  readonly scope: string;
  readonly messages: Declared[];
}

const commentOrString = /\/\/[^\n]*|\/\*[\s\S]*?\*\/|"(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)*'/g;
const landmark =
  /\bmessage\s+(\w+)\s*\{|\bgroup\s+(\w+)\s*=\s*\w+\s*(?:\[[^\]]*\]\s*)?\{|\bmap\s*<[^>]*>\s*(\w+)|[{}]/g;

/** A file's messages in the order of declaration, which message indexes count and protobufjs does not keep for maps. */
export function outlineOf(text: string): Outline {
  const code = text.replace(commentOrString, ' ');
  const file: Declared = { name: '', isMapEntry: false, nested: [] };
  const open = [file];
  for (const [token, message, group, map] of code.matchAll(landmark)) {
    const parent = open.at(-1) ?? file;
    const own = message ?? group ?? (map && mapEntryName(map));
    if (own) {
      const declared = { name: parent.name ? `${parent.name}.${own}` : own, isMapEntry: !!map, nested: [] };
      parent.nested.push(declared);
      if (!map) open.push(declared);
    } else if (token === '{') open.push(parent);
    else open.pop();
  }
  const packageName = /(?:^|[;}])\s*package\s+([\w.]+)\s*;/.exec(code)?.[1];
  return { scope: packageName ? `${packageName}.` : '', messages: file.nested };
}

function mapEntryName(field: string): string {
  return `${field.replace(/(?:^|_)+(.?)/g, (_, letter: string) => letter.toUpperCase())}Entry`;
}

export function everyMessage(messages: readonly Declared[]): Declared[] {
  return messages.flatMap((message) => [message, ...everyMessage(message.nested)]);
}
