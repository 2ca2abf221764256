"""The rows of the mixture filter's two tables, each of which has a value for every bin.

`room` (ROOM_ROWS, n_bins) is about the sound as a whole, and `sources` (n_sources, SOURCE_ROWS,
n_bins) about each source, with the noise first. Powers are means over the microphones.
"""

import numpy as np

SILENT = np.float32(1e-24)  # the power of digital silence; keeps every ratio finite

POWER = 0
INVERSE = 1  # 1 / POWER
BACKGROUND = 2  # the power a window ago: steady noise, and the sound that is now reverberation
OLD, NEW = 3, 4  # the shares of BACKGROUND and POWER in their sum
PREVIOUS = 5  # the last frame's power
STEADY = 6  # the least that SMOOTH has lately been
SMOOTH = 7
TAIL = 8  # the BACKGROUND, with a longer memory
ECHO = 9  # what conditioning has left of the robot's own sound
EARLIER = 10  # this and the rest: the smoothed power of the last frames, the newest first
LAG = 4  # frames: the nearest window that shares no sample with this one
ROOM_ROWS = EARLIER + LAG

DISTANCE = 0  # of the normalised spectrum from the source's model
SPREAD = 1  # 1 / sqrt(det R): the larger, the more the source is like one wave
LIKELIHOOD = 2
NEARBY = 3  # the mean posterior of the bins around
POSTERIOR = 4
VARIANCE = 5
RELATIVE = 6  # the variance that the filter uses, over POWER
OWNED = 7  # the posterior, smoothed over the frames before
SENT = 8  # the power of the source's last output
RECENT, REVERBERANT, USUAL = 9, 10, 11  # SENT over about 50 ms, the 100 ms before, and 2 s
SOURCE_ROWS = 12
