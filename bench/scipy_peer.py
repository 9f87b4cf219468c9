"""Prints the samples a second of one NumPy, SciPy or pandas expression over the doubles in a file."""
import statistics
import sys
import timeit

import numpy as np
import pandas as pd
from scipy import ndimage, signal

x = np.fromfile(sys.argv[1])
names = {"np": np, "ndimage": ndimage, "signal": signal, "x": x, "series": pd.Series(x)}
print(x.size / statistics.median(timeit.repeat(sys.argv[2], globals=names, number=1, repeat=9)))
