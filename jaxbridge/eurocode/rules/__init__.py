"""The formulas and settings of the code. They know no model of a bridge."""
