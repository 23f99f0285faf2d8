"""DemandNet: a small network that was pretrained on simulated demand.

A forecast passes through these modules in turn:

    _model          takes the requests of many series at once
    _references     chooses the series of the panel that the others learn from
    _alignment      lays the series out as arrays on one grid
    _forecasting    has a version's code (``_v1``) make the inputs, and runs ``_network`` on them

They use these terms. The *context* is the most past rows that a forecast reads. A *moment* is the start and the end of
a window on the panel's clock, and its start is None if the window begins with the series. The *references* are a
bounded sample of the panel, and a series' *siblings* are the references other than itself. A *block* is a set of series
that are forecast together on one grid.
"""
