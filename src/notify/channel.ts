import type { Notification } from './notification.js';

/** What a channel needs to know besides the notification. */
export interface SendContext {
  readonly nowMs: number;
  /** Where people reach this Lagwatch, without a trailing slash. */
  readonly publicUrl: string;
  readonly signal: AbortSignal;
}

export interface Channel {
  /** For a receiver that takes only so many messages a second. */
  readonly spacingMs?: number;

  /**
   * Makes one attempt.
   * @returns the receiver's answer, in a line.
   * @throws DeliveryError
   */
  send(notification: Notification, context: SendContext): Promise<string>;
}

/** A failed attempt. The message is shown in logs and replies, so it holds no URL and no secret. */
export class DeliveryError extends Error {
  constructor(
    message: string,
    readonly worthRetry: boolean,
    readonly retryAfterMs = 0,
  ) {
    super(message);
  }
}

/** One short line of what a receiver said, with any secret that it echoed blanked out. */
export function redact(text: string, secrets: readonly (string | undefined)[]): string {
  let safe = text;
  for (const secret of secrets) if (secret && secret.length > 3) safe = safe.replaceAll(secret, '[hidden]');
  return safe
    .replace(/[\s\p{Cc}]+/gu, ' ')
    .trim()
    .slice(0, 200)
    .toWellFormed();
}
