"""Designing a stated-preference experiment, and rehearsing it on simulated respondents."""
