import { readFileSync } from 'node:fs';
import { isMap, isNode, isScalar, isSeq, LineCounter, parseDocument } from 'yaml';
import { decodeUnmarked, markedEncoding } from '../ingest/text.js';

const ALIAS_ADVICE = '. A value that starts with * needs quotes.';

/** The config is wrong. The message has one line for each fault, with its place. */
export class ConfigError extends Error {}

export interface YamlFile {
  readonly content: unknown;
  /** The line of the value at this path, or of the nearest thing around it that exists. */
  lineOf(path: readonly PropertyKey[]): number;
}

export function readYamlFile(file: string): YamlFile {
  const lineCounter = new LineCounter();
  const document = parseDocument(readText(file), { lineCounter, prettyErrors: false, merge: true });
  const lineAt = (offset: number): number => lineCounter.linePos(offset).line;
  const error = document.errors.at(0);
  if (error) {
    // What follows a colon in the parser's message is text from the file, which may be a secret.
    const cause = `${error.message.split(': ')[0]}${error.code === 'BAD_ALIAS' ? ALIAS_ADVICE : ''}`;
    throw new ConfigError(`${file}:${lineAt(error.pos[0])}: not valid YAML: ${cause}`);
  }

  let content: unknown;
  try {
    content = document.toJS();
  } catch (cause) {
    throw new ConfigError(`${file}: not valid YAML: ${(cause as Error).message}${ALIAS_ADVICE}`);
  }
  return {
    content,
    lineOf(path) {
      let node: unknown = document.contents;
      let offset = 0;
      for (const part of path) {
        const pair = isMap(node)
          ? node.items.find(({ key }) => isScalar(key) && String(key.value) === part)
          : undefined;
        const place: unknown = pair?.key ?? (isSeq(node) ? node.get(part, true) : undefined);
        if (!isNode(place)) break;
        offset = place.range?.[0] ?? offset;
        node = pair ? pair.value : place;
      }
      return lineAt(offset);
    },
  };
}

function readText(file: string): string {
  let bytes: Buffer;
  try {
    bytes = readFileSync(file);
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    throw new ConfigError(`${file}: ${code === 'ENOENT' ? 'there is no such config file' : message}`);
  }
  // Western text has an accent here and there. A long run of them is some other script, and cannot be guessed.
  const checkRun = (run: string): void => {
    if (run.length > 3) throw new ConfigError(`${file}: this is neither UTF-8 nor Windows-1252; save it as UTF-8`);
  };
  const encoding = markedEncoding(bytes);
  const text = encoding ? new TextDecoder(encoding).decode(bytes) : decodeUnmarked(bytes, checkRun);
  // What is copied from a web page or a word processor may be indented with no-break spaces.
  return text.replace(/\r\n?/g, '\n').replace(/\u00a0/g, ' ');
}
