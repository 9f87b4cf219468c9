import type { VNode } from 'preact';
import { useEffect, useRef } from 'preact/hooks';
import { token } from './api.js';
import { useTitle } from './hooks.js';

export function TokenForm({ wasRefused, onGiven }: { wasRefused: boolean; onGiven: () => void }): VNode {
  const field = useRef<HTMLInputElement>(null);
  useEffect(() => field.current?.focus(), []);
  useTitle('Token needed');
  const submit = (event: Event): void => {
    event.preventDefault();
    token.set((new FormData(event.currentTarget as HTMLFormElement).get('token') as string).trim());
    onGiven();
  };
  return (
    <form class="card narrow" onSubmit={submit}>
      <h1>This Lagwatch needs a token</h1>
      <p class="muted">
        Give one with the scope <code>read</code>, or <code>admin</code> to manage silences. It is kept in this browser.
      </p>
      <label>
        Token
        <input
          name="token"
          type="password"
          required
          pattern="\s*[!-~]+\s*"
          autocomplete="current-password"
          ref={field}
        />
      </label>
      {wasRefused && (
        <p class="banner" role="alert">
          That token is not known, or lacks the scope read.
        </p>
      )}
      <button class="primary">Open</button>
    </form>
  );
}
