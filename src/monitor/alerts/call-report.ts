import type { Call } from '../../codec/call-key.js';
import type { Subject } from '../../codec/series-key.js';

/**
 * Says that one of a service's calls is plainly slower than usual, or fails far more often. Such a call is a suspect
 * whether or not it has an alert, and the cause of an incident is chosen among the suspects. A report is repeated with
 * new figures for as long as it holds. Its labels say what was asked of the service, such as the route.
 */
export interface CallReport extends Subject, Required<Call> {
  /** The wall time at which the call's trouble began. */
  readonly beganAt: number;
  /** The mean time that a request waits for the call, lately and usually. */
  readonly currentMs: number;
  readonly normalMs: number;
  /** How many requests a second make the call lately. */
  readonly perSecond: number;
  /** The usual time of a whole request with these labels, and the share of such requests that make the call. */
  readonly requestMs: number;
  readonly share: number;
  /** Whether the dependency is known to be a service, because its own spans have been seen. */
  readonly isService: boolean;
  /** Set on the last report, which says that the call is no longer a suspect. */
  readonly isOver: boolean;
}
