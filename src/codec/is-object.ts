export type JsonObject = Readonly<Record<string, unknown>>;

/** Whether a parsed value is what JSON calls an object. An array and `null` are not. */
export function isObject(value: unknown): value is JsonObject {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}
