export { Ewma } from './ewma.js';
export { Averager, Filter, type Samples } from './filter.js';
export { MovingAverage } from './moving-average.js';
export { OverallMean } from './overall-mean.js';
