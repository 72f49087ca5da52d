"""What analysts work out from a model: functions of a specification, its values and their covariance."""
