"""The simulator behind ``make_demand``, on which DemandNet is trained.

A panel starts as constant demand. Each component in ``_recipe.COMPONENTS`` then changes it in one way, such as by a
weekly season or by stock-outs. To add a kind of demand, write one such function and list it there.

The numbers in the components are the ranges from which their parameters are drawn. They are priors on what demand
looks like, and they are wide on purpose: a network that has seen a wide range learns to tell from the history where in
that range a series lies.
"""
