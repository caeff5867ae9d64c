"""Plant reserves: the power that a plant could add or shed in a step, if it were called on."""
