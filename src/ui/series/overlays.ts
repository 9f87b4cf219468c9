import type uPlot from 'uplot';

export interface Level {
  readonly valueMs: number;
  readonly text: string;
}

export type Stretch = readonly [fromMs: number, toMs: number];

/** What is drawn over the lines. What really happened is shaded; what a trial rule would have done is a bar on top. */
export interface Overlays {
  readonly levels: readonly Level[];
  readonly episodes: readonly Stretch[];
  readonly trialEpisodes: readonly Stretch[];
}

export function colour(name: string): string {
  return getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);
}

export function drawOverlays(plot: uPlot, { levels, episodes, trialEpisodes }: Overlays): void {
  const { ctx, bbox } = plot;
  const unit = devicePixelRatio;
  const shade = (stretches: readonly Stretch[], fill: string, height: number): void => {
    ctx.fillStyle = colour(fill);
    for (const [fromMs, toMs] of stretches) {
      const [left, right] = [plot.valToPos(fromMs, 'x', true), plot.valToPos(toMs, 'x', true)];
      ctx.fillRect(left - unit, bbox.top, right - left + 3 * unit, height);
    }
  };
  ctx.save();
  ctx.beginPath();
  ctx.rect(bbox.left, bbox.top, bbox.width, bbox.height);
  ctx.clip();
  shade(episodes, 'episode', bbox.height);
  shade(trialEpisodes, 'trial-soft', bbox.height);
  shade(trialEpisodes, 'trial', 7 * unit);
  ctx.strokeStyle = ctx.fillStyle = colour('bad');
  ctx.lineWidth = unit;
  ctx.setLineDash([5 * unit, 4 * unit]);
  ctx.font = `${12 * unit}px system-ui, sans-serif`;
  ctx.textAlign = 'left';
  ctx.textBaseline = 'bottom';
  for (const { valueMs, text } of levels) {
    const y = plot.valToPos(valueMs, 'y', true);
    ctx.beginPath();
    ctx.moveTo(bbox.left, y);
    ctx.lineTo(bbox.left + bbox.width, y);
    ctx.stroke();
    ctx.fillText(text, bbox.left + 6 * unit, y - 3 * unit);
  }
  ctx.restore();
}
