"""Tables in a solver's listing.

`cells` splits one line, and `blocks` groups the lines. `layout` finds the columns of a block, and `titles`
names them. `pages` says how a block relates to the one before, and `tables` joins them accordingly.
`column` chooses among the tables, and `values` takes the cells that a reader asks for.
"""
