"""Every view, and the tables and functions that the docs' queries use."""

import re

from sqlalchemy import text

from tests.release.installations import CHECKOUT
from tests.release.interface.listing import entry, pinned

COLUMNS = """
SELECT relkind = 'v', relname, attname, format_type(atttypid, atttypmod), attnum
FROM pg_class JOIN pg_attribute ON attrelid = pg_class.oid
WHERE relnamespace = 'public'::regnamespace AND relkind IN ('r', 'v') AND attnum > 0 AND NOT attisdropped
"""
FUNCTIONS = """
SELECT proname, pg_get_function_arguments(oid), pg_get_function_result(oid)
FROM pg_proc WHERE pronamespace = 'public'::regnamespace
"""


def entries(catalogue):
    queried = set(re.findall(r"(?:FROM|JOIN) (\w+)", (CHECKOUT / "docs/sql.md").read_text()))
    queried |= {re.findall(r"\w+", line)[1] for line in pinned().get("SQL", [])}
    with catalogue.connect() as connection:
        columns, functions = (connection.execute(text(query)).all() for query in (COLUMNS, FUNCTIONS))
    for is_view, relation, column, kind, position in columns:
        # A table that has become a view keeps a table's promise.
        if is_view and relation != "products":
            yield entry(f"view {relation} > {column}", kind, f"position {position}")
        elif relation in queried:
            yield entry(f"table {relation} > {column}", kind)
    for function, arguments, result in functions:
        if function in queried:
            for position, column in enumerate(result.removeprefix("TABLE(").removesuffix(")").split(", "), 1):
                name, _, kind = column.partition(" ")
                yield entry(f"function {function}({arguments}) > {name}", kind, f"position {position}")
