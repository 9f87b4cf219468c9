import { type ApiError, type Backtest, request } from '../api.js';
import { type Loaded, useLoad } from '../hooks.js';
import type { Stretch } from './overlays.js';

/** A back-test starts with empty averages, so the one for a zoomed chart starts this many chart widths early. */
const WARM_UP_WIDTHS = 8;

function useAnswer(question: object | undefined): Loaded<Backtest | undefined> {
  return useLoad(question, async () =>
    question ? ((await (await request('POST', 'v1/backtest', question)).json()) as Backtest) : undefined,
  );
}

/**
 * Back-tests a rule. The result is for the question's whole range, so that zooming in on an episode does not change
 * it; only the signal follows the zoom.
 */
export function useBacktest(
  question: object | undefined,
  zoom: Stretch | undefined,
  stepMs: number,
): { result?: Backtest; signal?: Backtest['signal']; error?: ApiError } {
  const signalStep = `${stepMs || 1}ms`;
  const whole = useAnswer(zoom ? question : question && { ...question, signalStep });
  const zoomed = useAnswer(
    zoom &&
      question && {
        ...question,
        signalStep,
        from: Math.max(0, zoom[0] - WARM_UP_WIDTHS * (zoom[1] - zoom[0])),
        to: zoom[1],
      },
  );
  if (!question) return {};
  if (whole.error?.status) return { error: whole.error };
  return { result: whole.data, signal: (zoom ? zoomed : whole).data?.signal };
}
