"""Each format of workbook, as sheets of cells. `opening/workbook.py` makes a table of one."""
