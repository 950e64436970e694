"""How a component ages: its clock, and the meters of the assets that have carried it."""
