"""The public classes of choice modelling. They document and check their arguments, and leave the work to lower layers.

`ChoiceModel`, `Predictor` and `ChoiceFit` refer to one another, so they share `model`. Most methods of the last two
are in their base classes, in `prediction` and `inference`.
"""
