"""A planner's own figures in place of chosen forecasts."""
