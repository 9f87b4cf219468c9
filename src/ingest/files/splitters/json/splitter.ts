import { UnreadableInput } from '../../../fault.js';

const MAX_VALUE_LENGTH = 128 * 2 ** 20;

/**
 * Cuts streamed JSON into values: the elements of a top-level array, or else each top-level value. So an array of any
 * length takes constant memory, and one broken element costs only itself.
 */
export class JsonSplitter {
  private depth = 0;
  private inArray = false;
  private inString = false;
  private escaped = false;
  private pending = '';
  line = 1;

  constructor(private readonly take: (text: string) => void) {}

  push(text: string): void {
    let start = 0;
    const cut = (end: number, next: number): void => {
      this.finish(text.slice(start, end));
      start = next;
    };
    for (let i = 0; i < text.length; i++) {
      const character = text[i];
      if (character === '\n') this.line++;
      if (this.escaped) this.escaped = false;
      else if (this.inString) {
        if (character === '\\') this.escaped = true;
        else if (character === '"' || character === '\n') this.inString = false;
      } else if (character === '"') this.inString = true;
      else if (character === '[' && this.depth === 0 && !this.inArray) {
        this.inArray = true;
        cut(i, i + 1);
      } else if (character === '[' || character === '{') this.depth++;
      else if (this.depth > 0) {
        if ((character === ']' || character === '}') && --this.depth === 0) cut(i + 1, i + 1);
      } else if (character === ',' || character === ']') {
        if (character === ']') this.inArray = false;
        cut(i, i + 1);
      }
    }
    this.pending += text.slice(start);
    if (this.pending.length > MAX_VALUE_LENGTH) {
      throw new UnreadableInput('one JSON value is over 128 MiB; write an array of samples, or one a line');
    }
  }

  /** Hands over what is left. */
  finish(last = ''): void {
    const value = (this.pending + last).trim();
    this.pending = '';
    if (value !== '') this.take(value);
  }
}
