"""Elastic demand functions: trips as a function of fare and service, without a model of the other modes."""
