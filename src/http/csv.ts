import type { FastifyReply, FastifyRequest } from 'fastify';
import { z } from 'zod';

export const csvFormat = z.enum(['json', 'csv']).optional().describe('Default: by the Accept header.');

export function jsonOrCsv<Schema extends z.ZodType>(
  schema: Schema,
): {
  content: { 'application/json': { schema: Schema }; 'text/csv': { schema: z.ZodString } };
} {
  return { content: { 'application/json': { schema }, 'text/csv': { schema: z.string() } } };
}

export function wantsCsv(format: string | undefined, headers: FastifyRequest['headers']): boolean {
  return format ? format === 'csv' : headers.accept?.includes('text/csv') === true;
}

/** Text that a spreadsheet would run as a formula gets an apostrophe in front. */
function cellOf(value: string | number | null): string {
  if (typeof value !== 'string') return String(value ?? '');
  const text = /^\s*[=+\-@]|^[\t\r]/.test(value) ? `'${value}` : value;
  return /[",;\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

/** Sets the headers of a download. @returns its body. */
export function asCsv(
  reply: Pick<FastifyReply, 'headers'>,
  name: string,
  rows: readonly (readonly (string | number | null)[])[],
): string {
  const disposition = `attachment; filename="${name.replace(/[^\w.-]/g, '_')}.csv"`;
  void reply.headers({ 'content-type': 'text/csv; charset=utf-8', 'content-disposition': disposition });
  return rows.map((row) => `${row.map(cellOf).join()}\r\n`).join('');
}
