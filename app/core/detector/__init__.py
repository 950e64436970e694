"""The compiled tests of one reading against its neighbours.

    layout    the verdicts, and the arrays that hold a sensor's facts and its track
    scatter   the slope and the scatter of a track, and how far a reading may stray
    faults    spikes, stuck runs and wild first readings
    steps     the size of a jump, and whether it is a step or a knee
    kernel    the order of the tests, and the pass over a run of readings

docs/methods/screening.md describes the method.
"""
