import type { VNode } from 'preact';
import { useContext, useState } from 'preact/hooks';
import { formatDuration, HOUR, SECOND } from '../../codec/units.js';
import {
  type Alert,
  type ApiError,
  type Backtest,
  get,
  type History,
  request,
  type Rule,
  type Series,
  withQuery,
} from '../api.js';
import { latency } from '../format.js';
import { useLoad } from '../hooks.js';
import { Failure, Session } from '../parts.js';
import { useBacktest } from './backtest.js';
import { Chart } from './chart.js';
import type { Line } from './lines.js';
import type { Level, Stretch } from './overlays.js';
import { TrialPanel } from './trial-panel.js';
import { firstTrial, trialConfig } from './trial.js';

const RANGES = ['5m', '1h', '6h', '24h', '7d', 'All'] as const;
type RangeName = (typeof RANGES)[number];
const MAX_POINTS = 800;

/** In the order of drawing: the averages come last, and so on top. */
function linesOf({ points, stepMs }: History, trialSignal: Backtest['signal']): Line[] {
  const names = [...new Set(points.flatMap((point) => Object.keys(point.averages)))];
  const signal = new Map(trialSignal?.map(({ timestamp, value }) => [timestamp, value]));
  return [
    { name: 'samples', values: points.map((point) => point.value) },
    ...(stepMs > 0 ? [{ name: 'highest', values: points.map((point) => point.max) }] : []),
    ...(trialSignal
      ? [{ name: 'trial rule', values: points.map((point) => signal.get(point.timestamp) ?? null) }]
      : []),
    ...names.map((name) => ({ name, values: points.map((point) => point.averages[name] ?? null) })),
  ];
}

function levelsOf(rules: readonly Rule[]): Level[] {
  return rules.flatMap(({ name, signal = '', above, below }) => {
    const valueMs = above ?? below;
    return valueMs === undefined
      ? []
      : { valueMs, text: `${name}: ${signal} ${above === undefined ? 'below' : 'above'} ${latency(valueMs)}` };
  });
}

async function download(path: string, name: string): Promise<void> {
  const link = document.createElement('a');
  link.href = URL.createObjectURL(await (await request('GET', path)).blob());
  link.download = name;
  link.click();
  URL.revokeObjectURL(link.href);
}

/** A series' chart with its controls, and the rule that is being tried on it. */
export function HistoryView({ series, rules, alerts }: { series: Series; rules: Rule[]; alerts: Alert[] }): VNode {
  const { nowMs } = useContext(Session);
  const isLive = nowMs - Date.parse(series.latestTimestamp ?? '') < HOUR;
  const [rangeName, setRangeName] = useState<RangeName>(isLive ? '1h' : 'All');
  const [zoom, setZoom] = useState<Stretch>();
  const [isLog, setLog] = useState(false);
  const [isTrying, setTrying] = useState(true);
  const [trial, setTrial] = useState(() => firstTrial(series, rules));
  const [downloadError, setDownloadError] = useState<ApiError>();

  const path = `v1/series/${series.id}/history`;
  const from = rangeName === 'All' ? undefined : `-${rangeName}`;
  const range = zoom ? { from: zoom[0], to: zoom[1] } : { from };
  const points = Math.min(MAX_POINTS, innerWidth);
  const { data: history, error } = useLoad(range, () => get<History>(path, { ...range, points }));
  const question = isTrying && history ? { ...trialConfig(trial, series), series: series.id, from } : undefined;
  const { result, signal, error: trialError } = useBacktest(question, zoom, history?.stepMs ?? 0);

  const stretchOf = ({ startsAt, endsAt }: Alert): Stretch => [
    Date.parse(startsAt),
    endsAt ? Date.parse(endsAt) : nowMs,
  ];
  const pick = (name: RangeName): void => {
    setRangeName(name);
    setZoom(undefined);
  };
  const zoomAround = (episode: Alert): void => {
    const [fromMs, toMs] = stretchOf(episode);
    const marginMs = Math.max(30 * SECOND, toMs - fromMs);
    setZoom([fromMs - marginMs, toMs + marginMs]);
  };
  const saveCsv = (): void =>
    void download(withQuery(path, { ...range, points: 10_000, format: 'csv' }), `${series.metric}.csv`).catch(
      setDownloadError,
    );
  return (
    <div class="card">
      <div class="toolbar">
        <div class="segments" role="group" aria-label="Time range">
          {RANGES.map((name) => (
            <button type="button" key={name} aria-pressed={!zoom && name === rangeName} onClick={() => pick(name)}>
              {name}
            </button>
          ))}
        </div>
        {zoom && (
          <button type="button" onClick={() => setZoom(undefined)}>
            Reset zoom
          </button>
        )}
        <span class="muted hint">
          {history?.stepMs ? `One point per ${formatDuration(history.stepMs)}. ` : ''}Drag to zoom.
        </span>
        <button type="button" aria-pressed={isLog} onClick={() => setLog(!isLog)}>
          Log scale
        </button>
        <button type="button" onClick={saveCsv}>
          Download CSV
        </button>
      </div>
      <Failure error={error ?? downloadError} />
      {history?.points.length === 0 && <p class="empty">There are no samples in this range.</p>}
      {history && history.points.length > 0 && (
        <Chart
          timesMs={history.points.map((point) => Date.parse(point.timestamp))}
          lines={linesOf(history, signal)}
          levels={levelsOf(rules)}
          episodes={alerts.map(stretchOf)}
          trialEpisodes={result?.alerts.map(stretchOf) ?? []}
          trialThresholdMs={isTrying && trial.signal !== 'anomaly' ? trial.thresholdMs : undefined}
          isLog={isLog}
          onZoom={setZoom}
          onThreshold={(thresholdMs) => setTrial({ ...trial, thresholdMs })}
        />
      )}
      <div class="toolbar divided">
        <h2>Try a rule</h2>
        <span class="muted note">
          Bars along the top show when it would have fired; real alerts are shaded. Nobody is notified.
        </span>
        <button type="button" aria-expanded={isTrying} onClick={() => setTrying(!isTrying)}>
          {isTrying ? 'Hide' : 'Show'}
        </button>
      </div>
      {isTrying && (
        <TrialPanel
          series={series}
          trial={trial}
          result={result}
          error={trialError}
          realAlerts={alerts}
          onPick={zoomAround}
          onChange={(change) => setTrial({ ...trial, ...change })}
        />
      )}
    </div>
  );
}
