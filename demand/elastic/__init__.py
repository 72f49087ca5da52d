"""Elastic demand functions: trips as a function of fare and service, without a model of the other modes.

Each module uses only those listed below it.

    model            `RidershipModel`, whose `fit` runs the steps
    diagnostics      the warnings that a fit deserves
    fit              `RidershipFit`: elasticities and forecasts
    estimation       from an estimator's answer to the record of a fit
    estimators       least squares, Poisson, two stages and the bounded line, on statsmodels
    function         `DemandFunction`, and its surplus for the equilibrium loop
    design_matrix    the observations, checked and in order
    regression       the record of a fit, which is saved
    specification    what is regressed on what
    forms            the functional forms
"""
