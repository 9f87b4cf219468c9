import { type SeriesHandle, seriesHandle } from '../codec/batch.js';
import { toMilliseconds, type Unit } from '../codec/units.js';
import { Fault, type Intake } from './intake.js';
import { checkShape, isObject } from './json.js';
import { nameSeries } from './naming.js';
import { Scanner } from './scanner.js';

const [NEWLINE, RETURN, SPACE, COLON, COMMA, DOT, ZERO, QUOTE, LETTER_S] = Buffer.from('\n\r :,.0"s');
const [OPEN_ARRAY, CLOSE_ARRAY, OPEN_OBJECT, CLOSE_OBJECT] = Buffer.from('[]{}');
const VALUE = Buffer.from('"value');
const PLAIN_FIELDS = ['metric', 'labels', 'unit', 'value', 'values'];
const LONG_NUMBER = /^(?:0|[1-9]\d*)(?:\.\d+)?(?:e[+-]?\d+)?(?=[,}\]])/i;

interface Template extends SeriesHandle {
  readonly unit: Unit;
}

/**
 * The fast way through JSON and NDJSON, for bodies whose samples are all good, on one line each, and have no timestamp.
 * It only guesses where a sample's numbers are. JSON.parse confirms the guess when it first meets the text around them.
 */
export class PlainJsonDecoder {
  private readonly scanner = new Scanner<Template>();
  private readonly numbers: number[] = [];
  private count = 0;

  /** @returns false, with the intake left empty, if the body needs `decodeJson` or `decodeNdjson`. */
  decode(bytes: Buffer, intake: Intake, mayBeArray: boolean): boolean {
    const { scanner } = this;
    scanner.open(bytes);
    const isRead = mayBeArray && scanner.skip(OPEN_ARRAY) ? this.array(intake) : this.lines(intake);
    if (this.numbers.length > 65_536) this.numbers.length = 0;
    if (isRead && scanner.offset === bytes.length) return true;
    intake.clear();
    return false;
  }

  private array(intake: Intake): boolean {
    do if (!this.sample(intake)) return false;
    while (this.skipComma());
    if (!this.scanner.skip(CLOSE_ARRAY)) return false;
    this.skipLineEnd();
    return true;
  }

  private lines(intake: Intake): boolean {
    do if (!this.sample(intake)) return false;
    while (this.skipLineEnd() && this.scanner.offset < this.scanner.bytes.length);
    return true;
  }

  private sample(intake: Intake): boolean {
    const { scanner, numbers } = this;
    const start = scanner.offset;
    scanner.beginKey();
    const field = this.skipToNumbers();
    const numbersStart = scanner.offset;
    if (!field || !this.readNumbers(field === 'values')) return false;
    const numbersEnd = scanner.offset;
    if (!this.skipToEnd()) return false;

    const template = scanner.recall() ?? this.learn(field, start, numbersStart, numbersEnd);
    if (!template) return false;
    for (let i = 0; i < this.count; i++) {
      if (intake.add(template, intake.arrivedAt, toMilliseconds(numbers[i], template.unit))) return false;
    }
    return true;
  }

  private skipToNumbers(): 'value' | 'values' | undefined {
    const { scanner } = this;
    const { bytes } = scanner;
    while (scanner.copyUntil(COLON) && scanner.skip(COLON)) {
      const quoteAt = scanner.offset - 2;
      const isPlural = bytes[quoteAt - 1] === LETTER_S;
      if (bytes[quoteAt] !== QUOTE || !hasValueAt(bytes, quoteAt - VALUE.length - Number(isPlural))) continue;
      scanner.skip(SPACE);
      if (!isPlural) return 'value';
      return scanner.skip(OPEN_ARRAY) ? 'values' : undefined;
    }
    return undefined;
  }

  private readNumbers(many: boolean): boolean {
    this.count = 0;
    do {
      const value = this.number();
      if (value < 0) return false;
      this.numbers[this.count++] = value;
    } while (many && this.skipComma());
    return true;
  }

  /** -1 for anything but a number of at least 0 that ends at a comma or a bracket. */
  private number(): number {
    const { scanner } = this;
    const { bytes, offset: start } = scanner;
    const value = scanner.decimal();
    const end = scanner.offset;
    const isWhole = bytes[end] === COMMA || bytes[end] === CLOSE_OBJECT || bytes[end] === CLOSE_ARRAY;
    const hasLeadingZero = bytes[start] === ZERO && end > start + 1 && bytes[start + 1] !== DOT;
    if (value >= 0 && isWhole && !hasLeadingZero && bytes[end - 1] !== DOT) return value;

    const spelled = LONG_NUMBER.exec(bytes.toString('latin1', start, start + 32))?.[0];
    scanner.offset = start + (spelled?.length ?? 0);
    return spelled === undefined ? -1 : Number(spelled);
  }

  /** A sample seems to end at a brace that is followed by the next sample, or by the end of the array or line. */
  private skipToEnd(): boolean {
    const { scanner } = this;
    const { bytes } = scanner;
    while (scanner.copyUntil(CLOSE_OBJECT) && scanner.skip(CLOSE_OBJECT)) {
      const at = scanner.offset;
      const next = at < bytes.length ? bytes[at] : NEWLINE;
      if (next === CLOSE_ARRAY || next === NEWLINE || next === RETURN) return true;
      if (next === COMMA && bytes[bytes[at + 1] === SPACE ? at + 2 : at + 1] === OPEN_OBJECT) return true;
    }
    return false;
  }

  private skipComma(): boolean {
    if (!this.scanner.skip(COMMA)) return false;
    this.scanner.skip(SPACE);
    return true;
  }

  private skipLineEnd(): boolean {
    this.scanner.skip(RETURN);
    return this.scanner.skip(NEWLINE);
  }

  private learn(field: string, start: number, numbersStart: number, numbersEnd: number): Template | undefined {
    const { bytes, offset: end } = this.scanner;
    const template = templateOf(
      field,
      bytes.toString('utf8', start, numbersStart),
      bytes.toString('utf8', numbersEnd, end),
    );
    if (template) this.scanner.remember(template);
    return template;
  }
}

function hasValueAt(bytes: Buffer, start: number): boolean {
  for (let i = VALUE.length - 1; i >= 0; i--) if (bytes[start + i] !== VALUE[i]) return false;
  return true;
}

/** If two different numbers between these texts both come out as the field, then so does any. */
function templateOf(field: string, before: string, after: string): Template | undefined {
  const sampleWith = (number: number): Readonly<Record<string, unknown>> | undefined => {
    try {
      const sample: unknown = JSON.parse(`${before}${number}${after}`);
      const expected = field === 'values' ? `[${number}]` : `${number}`;
      return isObject(sample) && JSON.stringify(sample[field]) === expected ? sample : undefined;
    } catch {
      return undefined;
    }
  };
  const sample = sampleWith(1);
  if (!sample || !Object.keys(sample).every((name) => PLAIN_FIELDS.includes(name))) return undefined;
  if (!sampleWith(2) || checkShape(sample)) return undefined;
  const key = nameSeries(sample.metric as string, Object.entries(sample.labels ?? {}));
  return key instanceof Fault ? undefined : Object.assign(seriesHandle(key), { unit: (sample.unit ?? 'ms') as Unit });
}
