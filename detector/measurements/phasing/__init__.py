"""Finds the sensors whose phases are miswired or named unlike the fleet's, and undoes that as frames enter.

Between faults a grid is balanced to a per cent or two. So a sensor's three sequences show its `shape`: whether two
phases are exchanged, or one is reversed or dead. Its angle against its neighbours' then shows its `turn`: which phase
it calls A. `wiring` has the algebra, `naming` and `currents` find the turns, `survey` judges a frame, `guard` waits
until that judgement lasts, and `findings` puts it in words.
"""
