"""How ``AutoCombiner`` describes a series and chooses its members."""
