"""Version 1 of DemandNet: the weights, and the code that makes the inputs on which they were trained.

Saved models name this version, so neither the weights nor the results of this code may change after a release. A
better network goes into a new package beside this one.
"""
