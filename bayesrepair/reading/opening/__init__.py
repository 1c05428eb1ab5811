"""The first step, Open: from whatever the user hands over to tables of cells."""
