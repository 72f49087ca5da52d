"""Service and fares for the most welfare within a subsidy (Chen, Schonfeld and Miller-Hooks 2015)."""
