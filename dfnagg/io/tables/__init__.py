"""Tables with a header: reading those that users give, and writing results as CSV.

One reader serves networks, property files, points, well paths and scenarios. Each of those is a `TableKind`, which
says only what its headings mean and how to tell its header from a title. The steps are the same for all:

1. `table_header.find_header` finds the header among titles and comments.
2. `row_splitting.choose_splitter` finds the separator, and splits the rows into cells.
3. `columns.Table` gives a column by its *role*: what it stands for, such as "x" or "dip", however it is spelt
   (`column_roles`). Numbers come in SI units (`units`).
"""
