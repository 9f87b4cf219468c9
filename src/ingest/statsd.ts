import { type SeriesHandle, seriesHandle } from '../codec/batch.js';
import { Fault, type Intake, quote } from './intake.js';
import { toNumber } from './scalars.js';
import { Scanner } from './scanner.js';
import { readShape } from './statsd-line.js';

const [NEWLINE, COLON, PIPE] = Buffer.from('\n:|');
const IGNORED = 'ignored';
const MALFORMED = new Fault('sample', 'expected JSON, or a StatsD line such as checkout:42|ms');

interface Timer extends SeriesHandle {
  readonly weight: number;
}

/**
 * Decodes StatsD and DogStatsD lines. A line with one plain value, whose name and tags have been seen before, is read
 * straight from its bytes; any other goes through `decodeLine`, which defines the format.
 */
export class StatsdDecoder {
  private readonly scanner = new Scanner<Timer | typeof IGNORED>();

  decode(bytes: Buffer, intake: Intake): void {
    const { scanner } = this;
    scanner.open(bytes);
    for (let line = 1; scanner.offset < bytes.length; line++, scanner.offset++) {
      const start = scanner.offset;
      const value = this.scan();
      const known = value >= 0 ? scanner.recall() : undefined;
      if (known === IGNORED) {
        intake.ignore();
      } else if (known) {
        const fault = intake.add(known, intake.arrivedAt, value, known.weight);
        if (fault) intake.reject(fault, 1, `line ${line}`);
      } else {
        const end = bytes.indexOf(NEWLINE, start);
        scanner.offset = end < 0 ? bytes.length : end;
        const learned =
          end === start ? undefined : decodeLine(bytes.toString('utf8', start, scanner.offset), line, intake);
        if (learned && value >= 0) scanner.remember(learned);
      }
    }
  }

  /** Reads `name:12.5|rest` into the scanner's key and returns the value, or -1 for a line of any other form. */
  private scan(): number {
    const { scanner } = this;
    scanner.beginKey();
    if (!scanner.copyUntil(COLON) || !scanner.skip(COLON)) return -1;
    const value = scanner.decimal();
    return value >= 0 && scanner.skip(PIPE) && scanner.copyUntil(NEWLINE) ? value : -1;
  }
}

/** @returns what any line with this name and tail means, if that does not depend on more than its value. */
function decodeLine(text: string, line: number, intake: Intake): Timer | typeof IGNORED | undefined {
  if (text.trim() === '') return undefined;
  const colon = text.indexOf(':');
  const pipe = text.indexOf('|', colon);
  const isEvent = text.startsWith('_e{') || text.startsWith('_sc|');
  const shape = isEvent
    ? undefined
    : colon < 0 || pipe < 0
      ? MALFORMED
      : readShape(text.slice(0, colon), text.slice(pipe + 1));
  if (!shape) {
    intake.ignore();
    return IGNORED;
  }
  if (shape instanceof Fault) {
    intake.reject(shape, 1, `line ${line}`);
    return undefined;
  }
  const timer = Object.assign(seriesHandle(shape.key), { weight: shape.weight });
  for (const spelled of text.slice(colon + 1, pipe).split(':')) {
    const value = toNumber(spelled);
    const fault = Number.isNaN(value)
      ? new Fault('value', `must be a number, not ${quote(spelled)}`)
      : intake.add(timer, shape.timeMs ?? intake.arrivedAt, value, shape.weight);
    if (fault) intake.reject(fault, 1, `line ${line}`);
  }
  return shape.timeMs === undefined ? timer : undefined;
}
