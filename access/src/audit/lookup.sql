-- The newest $2 wanted entries before the id $1, among those whose expression is one of $7.
-- Given `=`, or the filters as they are, Postgres could choose another index and pass over most of it.
SELECT entries.*
FROM unnest($7::text[]) AS key, LATERAL (
    SELECT {columns} FROM {rows} AND {within} AND ({expression}) BETWEEN key AND key AND id < $1 AND ({wanted}) IS TRUE
    ORDER BY ({expression}) DESC, id DESC LIMIT $2
) AS entries
ORDER BY id DESC LIMIT $2
