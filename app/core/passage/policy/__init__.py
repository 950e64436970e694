"""The cost of replacing at a level, and the best level.

thresholds       batches of renewal cycles, for `advice.level_search`
kernel           compiled: the cycles of a path whose readings are exact
filtered         noisy readings: their Kalman filter, and when they are taken
filtered_kernel  compiled: the cycles of a path that is judged on its filtered level
kalman           compiled: that filter
traces           compiled: reading the trace of a path's environment
"""
