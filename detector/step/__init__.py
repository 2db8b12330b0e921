"""Method 2: the step test. A frame passes through these modules in order.

| module | gives |
|---|---|
| `measurements.buffer` | the last seconds of every channel |
| `trigger`, `pickup` | a `Change`, when a frame differs from the last by more than noise |
| `transient` | the frames from the first change until the voltages settle |
| `windows` | those frames with their past, at the channels that saw most |
| `inference.posterior` | the probability of each cause |
| `decision`, `ranking` | what may be said at this stage |

`sequencer` has the states and transitions, and `assessment` takes a transient through the last three rows.
"""
