/** Only so much of a header is read. */
const MAX_LENGTH = 8192;

const TOKEN = "[\\w!#$%&'*+.^`|~-]+";
const QUOTED = String.raw`"(?:[^"\\]|\\.)*"?`;
const ENTRY = new RegExp(`(?:[^,"]|${QUOTED})+`, 'gs');
const PART = new RegExp(`(?:[^;"]|${QUOTED})+`, 'gs');
const NAME = new RegExp(String.raw`^\s*(${TOKEN})`);
const PARAMETER = new RegExp(String.raw`^\s*(${TOKEN})\s*(?:=\s*(?:(${TOKEN})|"((?:[^"\\]|\\.)*)"))?`, 's');
const DECIMAL = /^(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?$/i;

export interface ServerTiming {
  readonly name: string;
  /** Undefined if the entry has no `dur`, or one that is no time. */
  readonly durationMs: number | undefined;
  readonly description: string | undefined;
}

/** Reads a `Server-Timing` header, such as `db;dur=53, app;dur=47.2;desc="a, b"`. It skips what it cannot read. */
export function parseServerTiming(header: string): ServerTiming[] {
  const entries: string[] = header.slice(0, MAX_LENGTH).match(ENTRY) ?? [];
  // The last entry of a header that was cut short may have lost some of its digits.
  if (header.length > MAX_LENGTH) entries.pop();
  return entries.flatMap((entry) => {
    const name = NAME.exec(entry)?.[1];
    if (name === undefined) return [];
    const parameters = new Map<string, string>();
    for (const part of entry.match(PART)?.slice(1) ?? []) {
      const [, key = '', bare, quoted = ''] = (PARAMETER.exec(part) ?? []) as (string | undefined)[];
      if (!parameters.has(key.toLowerCase()))
        parameters.set(key.toLowerCase(), bare ?? quoted.replace(/\\(.)/gs, '$1'));
    }
    const duration = parameters.get('dur') ?? '';
    const isTime = DECIMAL.test(duration) && Number.isFinite(Number(duration));
    return { name, durationMs: isTime ? Number(duration) : undefined, description: parameters.get('desc') };
  });
}
