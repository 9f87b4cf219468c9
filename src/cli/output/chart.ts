const COLOURS = ['#0072b2', '#d55e00', '#009e73', '#cc79a7', '#e69f00', '#56b4e9'];
/** Lines differ in dashes as well as in colour. */
const DASHES = ['none', '7 3', '2 2', '9 3 2 3'];
const MARGIN = { left: 56, right: 18, top: 30, bottom: 44 };
const LEGEND_HEIGHT = 30;

export interface Line {
  readonly name: string;
  /** A y that is not finite breaks the line. */
  readonly points: readonly (readonly [x: number, y: number])[];
}

export interface Chart {
  readonly title: string;
  readonly xLabel: string;
  readonly lines: readonly Line[];
  readonly logX?: boolean;
  readonly xText?: (x: number) => string;
  /** The distances between ticks to choose from, smallest first. Default: 1, 2 and 5 times a power of ten. */
  readonly xSteps?: readonly number[];
  /** Values below this are drawn at it. */
  readonly floor?: number;
  /** Stretches of x to shade. */
  readonly bands?: readonly (readonly [number, number])[];
}

function text(x: number, y: number, content: string, attributes = ''): string {
  const escaped = content
    .toWellFormed()
    .replace(/[\p{Cc}\ufffe\uffff]/gu, ' ')
    .replace(/[&<>]/g, (character) => `&#${character.charCodeAt(0)};`);
  return `<text x="${x.toFixed(1)}" y="${y.toFixed(1)}" ${attributes}>${escaped}</text>`;
}

function stroke(index: number): string {
  return `fill="none" stroke="${COLOURS[index % COLOURS.length]}" stroke-width="1.6" stroke-dasharray="${DASHES[index % DASHES.length]}"`;
}

function extent(values: readonly number[]): [number, number] {
  const finite = values.filter(Number.isFinite);
  const [low, high] = [
    finite.reduce((a, b) => Math.min(a, b), finite[0] ?? 0),
    finite.reduce((a, b) => Math.max(a, b), finite[0] ?? 0),
  ];
  return [low, high - low > 1e-9 ? high : low + 1];
}

/** Round numbers within the range. */
function ticks(low: number, high: number, steps: readonly number[] = []): number[] {
  const rough = (high - low) / 6;
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = [...steps, decade, 2 * decade, 5 * decade].find((candidate) => candidate >= rough) ?? 10 * decade;
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step + 1e-9) - first + 1 }, (_, i) => (first + i) * step);
}

function panel(chart: Chart, names: readonly string[], width: number, height: number): string[] {
  const { title, xLabel, logX, floor = -Infinity, bands = [] } = chart;
  const plain = (value: number): string => String(Number(value.toPrecision(6)));
  const xText = chart.xText ?? ((x: number): string => plain(logX ? 10 ** x : x));
  const lines = chart.lines.map(({ name, points }) => ({
    name,
    points: points.map(([x, y]) => [logX ? Math.log10(x) : x, Math.max(floor, y)]),
  }));
  const all = lines.flatMap((line) => line.points);
  const [[x0, x1], [y0, y1]] = [extent(all.map(([x]) => x)), extent([0, ...all.map(([, y]) => y)])];
  const [left, right, top, bottom] = [MARGIN.left, width - MARGIN.right, MARGIN.top, height - MARGIN.bottom];
  const across = (x: number): number => left + ((x - x0) / (x1 - x0)) * (right - left);
  const up = (y: number): number => bottom - ((y - y0) / (1.04 * (y1 - y0))) * (bottom - top);
  const path = (points: number[][]): string =>
    points
      .map(([x, y], i) =>
        Number.isFinite(y)
          ? `${i > 0 && Number.isFinite(points[i - 1][1]) ? 'L' : 'M'}${across(x).toFixed(1)} ${up(y).toFixed(1)}`
          : '',
      )
      .join('');

  return [
    text(left, top - 10, title, 'font-weight="600" font-size="13"'),
    ...bands.map(
      ([from, to]) =>
        `<path d="M${across(from).toFixed(1)} ${top}H${(across(to) + 1).toFixed(1)}V${bottom}H${across(from).toFixed(1)}z" fill="#d55e0022"/>`,
    ),
    ...ticks(y0, y1).flatMap((y) => [
      `<path d="M${left} ${up(y).toFixed(1)}H${right}" stroke="#e4e4e4"/>`,
      text(left - 6, up(y) + 4, plain(y), 'text-anchor="end"'),
    ]),
    ...ticks(x0, x1, logX ? [1, 2] : chart.xSteps).map((x) =>
      text(across(x), bottom + 16, xText(x), 'text-anchor="middle"'),
    ),
    text((left + right) / 2, bottom + 34, xLabel, 'text-anchor="middle" fill="#666"'),
    ...lines.map(({ name, points }) => `<path d="${path(points)}" ${stroke(names.indexOf(name))}/>`),
  ];
}

/** Charts in a grid under one legend, as an SVG document. */
export function drawCharts(
  charts: readonly Chart[],
  { columns, width, height }: { columns: number; width: number; height: number },
): string {
  const names = [...new Set(charts.flatMap((chart) => chart.lines.map((line) => line.name)))];
  const [fullWidth, fullHeight] = [columns * width, LEGEND_HEIGHT + Math.ceil(charts.length / columns) * height];
  let x = MARGIN.left;
  const legend = names.flatMap((name, index) => {
    const entry = [`<path d="M${x} 16h26" ${stroke(index)}/>`, text(x + 32, 20, name)];
    x += 56 + 7 * name.length;
    return entry;
  });
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${fullWidth}" height="${fullHeight}" viewBox="0 0 ${fullWidth} ${fullHeight}" font-family="sans-serif" font-size="11.5" fill="#222">`,
    '<rect width="100%" height="100%" fill="#fff"/>',
    ...legend,
    ...charts.flatMap((chart, i) => [
      `<g transform="translate(${(i % columns) * width} ${LEGEND_HEIGHT + Math.floor(i / columns) * height})">`,
      ...panel(chart, names, width, height),
      '</g>',
    ]),
    '</svg>\n',
  ].join('\n');
}
