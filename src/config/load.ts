import { existsSync } from 'node:fs';
import { isObject } from '../ingest/decoders/json.js';
import { describePath, explainIssues, type Issue } from './issues.js';
import { probeOfUrl } from './probes.js';
import { checkReferences } from './references.js';
import { type Config, configSchema, SCOPES } from './schema.js';
import { ConfigError, readYamlFile } from './yaml-file.js';

export const DEFAULT_FILES = ['lagwatch.yaml', 'lagwatch.yml'];
/** What runs when there is no config at all, so that a first try ends in an alert. */
const BUILT_IN = { rules: [{ name: 'slow', signal: 'moving', above: '100ms', minSamples: 5 }] };
/** With `--probe` and no config. A fixed 100 ms would page for most sites on the internet. */
const BUILT_IN_FOR_PROBES = { rules: [{ name: 'unusual', anomaly: {}, alertBy: [] }] };

export interface ConfigSource {
  /** A YAML file. Default: `LAGWATCH_CONFIG`, else `lagwatch.yaml` or `.yml` if there is one. */
  readonly file?: string;
  /** What the file would hold, instead of a file. */
  readonly content?: unknown;
  readonly flags?: {
    readonly host?: string;
    readonly port?: string | number;
    readonly dataDir?: string;
    /** URLs to probe, beside those in the file. */
    readonly probe?: readonly string[];
  };
  /** Leave out all that only a running service needs, so that its secrets need not be set. */
  readonly rulesOnly?: boolean;
  readonly env: Readonly<Partial<Record<string, string>>>;
}

const OVERRIDES = [
  { path: ['server', 'host'], variable: 'LAGWATCH_HOST', flag: 'host' },
  { path: ['server', 'port'], variable: 'LAGWATCH_PORT', flag: 'port' },
  { path: ['dataDir'], variable: 'LAGWATCH_DATA_DIR', flag: 'dataDir' },
  { path: ['server', 'open'], variable: 'LAGWATCH_OPEN' },
  { path: ['server', 'publicUrl'], variable: 'LAGWATCH_PUBLIC_URL' },
  { path: ['log', 'level'], variable: 'LAGWATCH_LOG_LEVEL' },
] as const;

export function configFileOf({ file, content, env }: ConfigSource): string | undefined {
  if (content !== undefined) return undefined;
  return file ?? (env.LAGWATCH_CONFIG || DEFAULT_FILES.find(existsSync));
}

/**
 * Flags beat the environment, which beats the file.
 * @throws ConfigError
 */
export function loadConfig(source: ConfigSource): Config {
  const { env, flags = {} } = source;
  const file = configFileOf(source);
  const yaml = file === undefined ? undefined : readYamlFile(file);
  const issues: Issue[] = [];
  const given = yaml ? (yaml.content ?? {}) : (source.content ?? (flags.probe ? BUILT_IN_FOR_PROBES : BUILT_IN));
  let content = expand(source.rulesOnly ? withoutService(given) : given, [], env, issues);

  const origins = new Map<string, string>();
  for (const override of OVERRIDES) {
    const flagged = 'flag' in override ? flags[override.flag] : undefined;
    const value = flagged ?? (env[override.variable] || undefined);
    if (value === undefined) continue;
    content = withValue(content, override.path, value);
    const flagName = `--${override.variable.replace('LAGWATCH_', '').replace('_', '-').toLowerCase()}`;
    origins.set(describePath(override.path), flagged === undefined ? override.variable : flagName);
  }

  const listed = isObject(content) ? (content.probes ?? []) : undefined;
  if (flags.probe && Array.isArray(listed)) {
    const probes = [...(listed as unknown[]), ...[...new Set(flags.probe)].map(probeOfUrl)];
    content = withValue(content, ['probes'], probes);
    for (let index = listed.length; index < probes.length; index++)
      for (const key of ['name', 'url']) origins.set(describePath(['probes', index, key]), '--probe');
  }

  const result = issues.length === 0 ? configSchema.safeParse(content) : undefined;
  if (result)
    issues.push(
      ...(result.success ? checkReferences(result.data, !source.rulesOnly) : explainIssues(result.error.issues)),
    );
  if (!result?.success || issues.length > 0) {
    const lines = issues.map(({ path, message }) => {
      const key = describePath(path);
      const inFile = `${yaml && file ? `${file}:${yaml.lineOf(path)}` : 'config'}${key && `: ${key}`}`;
      return `${origins.get(key) ?? inFile}: ${message}`;
    });
    throw new ConfigError(lines.slice(0, 10).join('\n'));
  }
  const token = env.LAGWATCH_TOKEN?.trim();
  if (token) result.data.tokens.push({ token, scopes: [...SCOPES] });
  return result.data;
}

/** Fills in `${NAME}` and `${NAME:-default}`, and drops keys that have no value. */
function expand(value: unknown, path: PropertyKey[], env: ConfigSource['env'], issues: Issue[]): unknown {
  if (path.length > 16) return undefined;
  if (Array.isArray(value)) return value.map((item, index) => expand(item, [...path, index], env, issues));
  if (isObject(value)) {
    // `anomaly:` on its own says as much as `anomaly: {}`.
    const given = Object.entries(value).filter(([key, item]) => item != null || key === 'anomaly');
    return Object.fromEntries(given.map(([key, item]) => [key, expand(item ?? {}, [...path, key], env, issues)]));
  }
  if (typeof value !== 'string') return value;
  return value.replace(/\$(\$?)\{(\w+)(?::-([^}]*))?\}/g, (whole, escaped: string, name: string, fallback?: string) => {
    if (escaped) return whole.slice(1);
    const found = fallback === undefined ? env[name] : env[name] || fallback;
    if (found === undefined) issues.push({ path, message: `the environment variable ${name} is not set` });
    return found ?? '';
  });
}

function withoutService(content: unknown): unknown {
  const dropped = ['server', 'dataDir', 'channels', 'tokens', 'probes', 'statsd', 'cluster'];
  return isObject(content)
    ? Object.fromEntries(Object.entries(content).filter(([key]) => !dropped.includes(key)))
    : content;
}

function withValue(content: unknown, [key, ...rest]: readonly string[], value: unknown): unknown {
  if (!isObject(content)) return content;
  return { ...content, [key]: rest.length === 0 ? value : withValue(content[key] ?? {}, rest, value) };
}
