const shared = {
  extensionsToTreatAsEsm: ['.ts'],
  testEnvironment: '<rootDir>/test/support/environment.js',
  moduleNameMapper: { '^(\\.{1,2}/.*)\\.js$': '$1' },
  transform: { '\\.ts$': ['@swc/jest', { jsc: { target: 'es2022' } }] },
  setupFilesAfterEnv: ['<rootDir>/test/support/setup.ts'],
  modulePathIgnorePatterns: ['<rootDir>/dist/'],
};

export default {
  testTimeout: 60_000,
  maxWorkers: 2,
  // A worker keeps the modules of every file that it has run, and grows slow as its heap fills.
  workerIdleMemoryLimit: '300MB',
  projects: [
    { ...shared, displayName: 'node', testMatch: ['<rootDir>/test/**/*.test.ts', '!**/test/{outside,upgrade}/**'] },
    { ...shared, displayName: 'upgrade', testMatch: ['<rootDir>/test/upgrade/**/*.test.ts'] },
    { ...shared, displayName: 'outside', testMatch: ['<rootDir>/test/outside/**/*.test.ts'] },
  ],
};
