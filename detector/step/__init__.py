"""Method 2: the step test. A frame passes through its stages in this order.

| stage | module | gives |
|---|---|---|
| buffer | `measurements.buffer` | the last seconds of ln V |
| trigger | `trigger`, `pickup` | a `Change`, when a frame differs from the last by more than noise |
| transient | `transient` | the frames from the first change until the voltages settle |
| observation | `observation` | the step that stayed, and its covariance |
| posterior | `posterior` | the probability of each hypothesis |
| decision | `decision` | what may be said at this stage |

`sequencer` has the states and transitions, and `assessment` takes a transient through the last three stages.
"""
