import { crc32 } from 'node:zlib';

/** The `cluster` section of the config, with files replaced by their content. */
export interface ClusterOptions {
  readonly servers: readonly string[];
  /** Begins every stream and subject, so that several clusters can share one NATS account. */
  readonly name: string;
  readonly partitions: number;
  readonly replicas: number;
  /** How many streams of each kind the partitions are spread over. */
  readonly shards?: number;
  /** For all streams but those of history. */
  readonly maxBytes?: number;
  /** In milliseconds. */
  readonly maxLag: number;
  readonly user?: string;
  readonly password?: string;
  readonly token?: string;
  readonly creds?: string;
  readonly tls?: { readonly ca?: string; readonly cert?: string; readonly key?: string };
}

/** Part of the stored format: a change would part metrics from their data. */
export function partitionOf(metric: string, partitions: number): number {
  return crc32(metric) % partitions;
}

export function partitionNumbers(partitions: number): number[] {
  return Array.from({ length: partitions }, (_, partition) => partition);
}
