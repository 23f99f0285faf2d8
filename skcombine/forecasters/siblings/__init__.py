"""A new series, from the season and the spread of the others in its panel."""
