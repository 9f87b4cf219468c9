/** Writes spans as pods export them: one OTLP request in JSON on each line, from each pod every five seconds. */
import { closeSync, openSync, writeSync } from 'node:fs';
import { T0 } from '../../support/numbers.js';

export const EXPORT_EVERY_MS = 5000;

export interface Pod {
  service: string;
  name: string;
  version: string;
  /** How far the clock of its host is ahead. */
  skewMs: number;
  /** When it exports within each period. Pods differ in this, so a parent may arrive before its child. */
  phaseMs: number;
}

export interface Span {
  trace: number;
  id: number;
  parent: number | undefined;
  kind: 'server' | 'client';
  name: string;
  startMs: number;
  endMs: number;
  failed: boolean;
  attributes: Record<string, string | number>;
}

interface Export {
  pod: Pod;
  atMs: number;
  spans: object[];
}

/** Spreads a counter over eight hex digits, so that ids look random and never repeat. */
const scrambled = (counter: number): string => (Math.imul(counter, 0x9e3779b1) >>> 0).toString(16).padStart(8, '0');

const nanoseconds = (ms: number): string => `${T0 * 1000 + Math.round(ms * 1000)}000`;

function keyValues(attributes: Span['attributes']): object[] {
  return Object.entries(attributes).map(([key, value]) => {
    return { key, value: typeof value === 'string' ? { stringValue: value } : { intValue: value } };
  });
}

export class ExportFile {
  private readonly descriptor: number;
  private readonly waiting = new Map<string, Export>();

  constructor(
    path: string,
    private readonly traceState: string,
  ) {
    this.descriptor = openSync(path, 'w');
  }

  add(pod: Pod, span: Span): void {
    const atMs = Math.ceil((span.endMs - pod.phaseMs) / EXPORT_EVERY_MS) * EXPORT_EVERY_MS + pod.phaseMs;
    const key = `${pod.name} ${atMs}`;
    if (!this.waiting.has(key)) this.waiting.set(key, { pod, atMs, spans: [] });
    this.waiting.get(key)!.spans.push({
      traceId: scrambled(span.trace).repeat(4),
      spanId: scrambled(span.id).repeat(2),
      parentSpanId: span.parent === undefined ? undefined : scrambled(span.parent).repeat(2),
      traceState: this.traceState || undefined,
      name: span.name,
      kind: span.kind === 'server' ? 2 : 3,
      startTimeUnixNano: nanoseconds(span.startMs + pod.skewMs),
      endTimeUnixNano: nanoseconds(span.endMs + pod.skewMs),
      attributes: keyValues(span.attributes),
      status: span.failed ? { code: 2 } : undefined,
    });
  }

  /** Writes the exports that are due by then. No span that ends earlier may be added afterwards. */
  writeUntil(nowMs: number): void {
    const due = [...this.waiting].filter(([, { atMs }]) => atMs < nowMs).sort(([, a], [, b]) => a.atMs - b.atMs);
    for (const [key, { pod, spans }] of due) {
      const attributes = { 'service.name': pod.service, 'service.version': pod.version, 'k8s.pod.name': pod.name };
      const resourceSpans = [{ resource: { attributes: keyValues(attributes) }, scopeSpans: [{ spans }] }];
      writeSync(this.descriptor, `${JSON.stringify({ resourceSpans })}\n`);
      this.waiting.delete(key);
    }
  }

  close(): void {
    this.writeUntil(Infinity);
    closeSync(this.descriptor);
  }
}
