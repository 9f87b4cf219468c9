/** The command line is wrong. Exit status 2. */
export class UsageError extends Error {}
