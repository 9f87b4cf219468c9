import { useEffect, useState } from 'preact/hooks';

/** How many of the answers now on the page lack a partition of the cluster. */
let partialAnswers = 0;
const changes = new EventTarget();

function count(change: number): void {
  partialAnswers += change;
  changes.dispatchEvent(new Event('change'));
}

function isPartial(answer: unknown): boolean {
  return typeof answer === 'object' && answer !== null && 'missingPartitions' in answer;
}

/** Counts a partial answer for as long as it is shown. */
export function useGapReport(answer: unknown): void {
  const hasGap = isPartial(answer);
  useEffect(() => {
    if (!hasGap) return undefined;
    count(1);
    return () => count(-1);
  }, [hasGap]);
}

/** Whether any answer on the page is partial. */
export function useHasGaps(): boolean {
  const [hasGaps, setHasGaps] = useState(false);
  useEffect(() => {
    const follow = (): void => setHasGaps(partialAnswers > 0);
    changes.addEventListener('change', follow);
    follow();
    return () => changes.removeEventListener('change', follow);
  }, []);
  return hasGaps;
}
