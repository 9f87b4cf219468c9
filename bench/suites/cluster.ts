import { clusterOn, manager, natsCluster } from '../../test/outside/nats.js';
import { runCleanups } from '../../test/support/cleanup.js';
import { until } from '../../test/support/waiting.js';
import { cpuSecondsOf, driveLagwatch, SECONDS, startLagwatch } from '../load.js';
import { limitRow, medians, type Row } from '../report.js';
import { type Format, workload } from '../workloads.js';

/** One node takes and judges all samples, over three NATS servers. All share the cores, so costs are in CPU time. */
async function costs(format: Format) {
  const nats = await natsCluster();
  const node = await startLagwatch({ cluster: clusterOn(nats, { partitions: 16 }) });
  await until(async () => (await node.get('/v1/cluster')).partitions.every(({ lag }: any) => lag !== null), 60_000);
  const work = workload(format, 100, 1000);
  const options = { samplesPerSecond: 500_000 };
  const warmUp = await driveLagwatch(node, work, { ...options, seconds: 2 });

  const cpu = () => [cpuSecondsOf(node.program), nats.reduce((sum, { program }) => sum + cpuSecondsOf(program), 0)];
  const before = cpu();
  const { samples } = await driveLagwatch(node, work, { ...options, seconds: 2 * SECONDS });
  const [nodeMicros, natsMicros] = cpu().map((seconds, i) => ((seconds - before[i]) * 1e6) / samples);
  await node.program.stop('SIGTERM');

  const streams = await (await manager(nats)).streams.list().next();
  const bytesEach = (purpose: string) =>
    streams.filter(({ config }) => config.name.includes(purpose)).reduce((sum, { state }) => sum + state.bytes, 0) /
    (samples + warmUp.samples);
  const result = { nodeMicros, natsMicros, logBytes: bytesEach('_log_'), historyBytes: bytesEach('_samples_') };
  await runCleanups();
  return result;
}

export async function* cluster(): AsyncGenerator<Row> {
  for (const [format, name] of [
    ['values', '`values`'],
    ['statsd', 'text lines'],
  ] as const) {
    const { nodeMicros, natsMicros, logBytes, historyBytes } = await medians(() => costs(format));
    yield limitRow(`${name}: CPU of the node for each sample`, nodeMicros, 'µs');
    yield limitRow(`${name}: CPU of all three NATS servers`, natsMicros, 'µs');
    yield limitRow(`${name}: log, on each replica`, logBytes, 'bytes');
    yield limitRow(`${name}: history, on each replica`, historyBytes, 'bytes');
  }
}
