/** The store cannot do this now; the same request may succeed later. */
export class Unavailable extends Error {}

/** More is waiting for the disk than the limit allows. */
export class Overloaded extends Unavailable {}

/** A request asks for more than a stated limit. */
export class TooMuch extends Error {}

/** What is stored cannot be used, and has been left as it was. */
export class UnusableStore extends Error {}
