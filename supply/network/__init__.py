"""Road assignment, and the allocation of vehicles over an intermodal equilibrium (Perić and Boilé 2013)."""
