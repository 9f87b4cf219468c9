import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { Alert, ApiError, Backtest, Series } from '../api.js';
import { CodeToCopy, Failure } from '../parts.js';
import { Outcome } from './outcome.js';
import { hasWindow, SIGNALS, type Trial, trialYaml } from './trial.js';

const DURATIONS = ['0s', '10s', '30s', '1m', '5m', '15m'];
const MARGINS_PERCENT = [0, 10, 20, 50];

interface AmountProps {
  name: string;
  value: number;
  /** The slider's range. The field takes from `least` to `most`. */
  range: [number, number];
  least: number;
  most: number;
  isWhole?: boolean;
  onChange: (value: number) => void;
}

/** A field, and for the pointer a logarithmic slider for the same number. */
function Amount({ name, value, range: [low, high], least, most, isWhole, onChange }: AmountProps): VNode {
  // What is being typed may not be a number yet, and must outlast the page's refreshes.
  const [typed, setTyped] = useState<{ text: string; value: number }>();
  const read = (event: Event): number => (event.currentTarget as HTMLInputElement).valueAsNumber;
  const type = (event: Event): void => {
    const given = isWhole ? Math.round(read(event)) : read(event);
    const next = given >= least && given <= most ? given : value;
    setTyped({ text: (event.currentTarget as HTMLInputElement).value, value: next });
    onChange(next);
  };
  const slide = (event: Event): void => {
    const rounded = Number(Math.exp(read(event)).toPrecision(2));
    onChange(isWhole ? Math.round(rounded) : rounded);
  };
  return (
    <div class="amount">
      <label>
        {name}
        <input
          type="number"
          min={least}
          max={most}
          step={isWhole ? 1 : 'any'}
          value={typed?.value === value ? typed.text : value}
          onInput={type}
          onBlur={() => setTyped(undefined)}
        />
      </label>
      <input
        type="range"
        tabIndex={-1}
        aria-hidden="true"
        min={Math.log(low)}
        max={Math.log(high)}
        step="any"
        value={Math.log(value)}
        onInput={slide}
      />
    </div>
  );
}

interface TrialPanelProps {
  series: Series;
  trial: Trial;
  result?: Backtest;
  error?: ApiError;
  realAlerts: readonly Alert[];
  onChange: (change: Partial<Trial>) => void;
  onPick: (episode: Alert) => void;
}

export function TrialPanel({ series, trial, result, error, realAlerts, onChange, onPick }: TrialPanelProps): VNode {
  const choice = (event: Event): string => (event.currentTarget as HTMLSelectElement).value;
  const thresholds: [number, number] = [Math.max(0.01, series.min ?? 0), Math.max(1, 1.5 * (series.max ?? 0))];
  return (
    <section class="trial" aria-label="Try a rule">
      <div class="controls">
        <label>
          Signal
          <select value={trial.signal} onChange={(event) => onChange({ signal: choice(event) as Trial['signal'] })}>
            {Object.entries(SIGNALS).map(([value, text]) => (
              <option key={value} value={value}>
                {text}
              </option>
            ))}
          </select>
        </label>
        {hasWindow(trial) && (
          <Amount
            name="Window, samples"
            value={trial.window}
            range={[1, 2000]}
            least={1}
            most={100_000}
            isWhole
            onChange={(window) => onChange({ window })}
          />
        )}
        {trial.signal === 'anomaly' ? (
          <Amount
            name="Sensitivity"
            value={trial.sensitivity}
            range={[0.25, 4]}
            least={0.25}
            most={4}
            onChange={(sensitivity) => onChange({ sensitivity })}
          />
        ) : (
          <Amount
            name="Threshold, ms"
            value={trial.thresholdMs}
            range={thresholds}
            least={0.001}
            most={1e9}
            onChange={(thresholdMs) => onChange({ thresholdMs })}
          />
        )}
        <label>
          Must last
          <select value={trial.for} onChange={(event) => onChange({ for: choice(event) })}>
            {DURATIONS.map((value) => (
              <option key={value}>{value}</option>
            ))}
          </select>
        </label>
        {trial.signal !== 'anomaly' && (
          <label>
            Resolves
            <select
              value={trial.marginPercent}
              onChange={(event) => onChange({ marginPercent: Number(choice(event)) })}
            >
              {MARGINS_PERCENT.map((percent) => (
                <option key={percent} value={percent}>
                  {percent === 0 ? 'At threshold' : `${percent}% under`}
                </option>
              ))}
            </select>
          </label>
        )}
      </div>
      <div>
        <Failure error={error} />
        {result && <Outcome trial={trial} result={result} realAlerts={realAlerts} onPick={onPick} />}
      </div>
      <CodeToCopy code={trialYaml(trial, series)} what="YAML" />
    </section>
  );
}
