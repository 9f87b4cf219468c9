import type { MonitorSettings, SeriesSettings } from '../monitor/settings.js';
import { HOUR } from '../codec/units.js';
import type { DispatchSettings } from '../notify/dispatcher.js';
import { DEFAULT_AVERAGES, mergeAverages } from './averages.js';
import type { Config } from './schema.js';

export function monitorSettings(config: Config): MonitorSettings {
  const shared = mergeAverages(DEFAULT_AVERAGES, config.averages);
  const seriesSettings = ({ averages, series }: Partial<Config['metrics'][number]>): SeriesSettings => ({
    averages: mergeAverages(shared, averages),
    staleAfterMs: series?.staleAfter ?? config.series.staleAfter,
    expireAfterMs: series?.expireAfter ?? config.series.expireAfter,
    percentileWindowMs: series?.percentileWindow ?? config.series.percentileWindow,
    keyframeEveryMs: Math.min(HOUR, config.retention.samples / 24),
  });
  return {
    defaults: seriesSettings({}),
    overrides: config.metrics.map((override) => ({ match: override.match, ...seriesSettings(override) })),
    rules: config.rules.map(({ notify, ...rule }) => rule),
  };
}

export function dispatchSettings({ notifications, channels, rules }: Config): DispatchSettings {
  return {
    groupIntervalMs: notifications.groupInterval,
    repeatIntervalMs: notifications.repeatInterval,
    channels: Object.entries(channels).map(([name, spec]) => ({
      name,
      refreshMs: 'refreshMs' in spec ? spec.refreshMs : undefined,
    })),
    routes: rules.map(({ name, notify }) => ({ rule: name, channels: [...new Set(notify ?? Object.keys(channels))] })),
  };
}
