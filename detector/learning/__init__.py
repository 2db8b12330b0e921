"""Learning a model's errors, and its instruments', from what a detector has seen. It needs no labels.

    detector = Detector(grid, sensors).fresh(learning=True)
    detector.process(...)
    lessons = [each.lesson() for each in detector.take_sightings(final=True)]
    learned = fit(lessons, detector.basis)
    better = Detector(grid, sensors, learned=learned)

subjects    what a quantity belongs to, in words that outlast a model
priors      how wrong each quantity usually is, and how it may be grossly wrong
learned     the estimates, and how they fade
stored      the same as JSON
basis       the estimates in one model's positions, as `score` and the tracker use them
lessons     what one event or one quiet stretch says, as linear equations
sightings   what a detector hands over. `events`, `habits`, `standing`, `ambient` and `covariance` make its lessons
fitting     the state that many lessons teach
problem     its least squares, over `unknowns` and `equations`, with `gross` errors and `changes`
audit       the gross errors, in words
learner     all that as the lessons come, with each new state tried on lessons that it has not seen
"""
