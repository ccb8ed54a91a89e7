-- What the database holds when the connectors first start.
CREATE EXTENSION hstore;

CREATE TABLE meters (asset text, read_at timestamp, smu numeric(8, 2), PRIMARY KEY (asset, read_at));
INSERT INTO meters
SELECT asset, timestamp '2026-03-01 06:00' + day * interval '1 day', 8.25 * day
FROM unnest(ARRAY['A', 'B']) AS asset, generate_series(0, 27) AS day;

-- With EXTERNAL storage a value is not compressed, so one of a few kilobytes is TOASTed.
CREATE TABLE orders (
    id integer PRIMARY KEY,
    number text NOT NULL,
    asset text NOT NULL,
    failed_at timestamp NOT NULL,
    failed_on date NOT NULL,
    wrench_time numeric,
    cause text NOT NULL,
    details jsonb
);
ALTER TABLE orders ALTER details SET STORAGE EXTERNAL;
CREATE TABLE full_orders (LIKE orders INCLUDING ALL);
ALTER TABLE full_orders REPLICA IDENTITY FULL;

CREATE FUNCTION job(state text, length integer DEFAULT 9000) RETURNS jsonb LANGUAGE sql
AS $$ SELECT jsonb_build_object('state', state, 'log', repeat('x', length)) $$;

CREATE FUNCTION new_order(id integer, details jsonb DEFAULT job('approved')) RETURNS orders LANGUAGE sql
AS $$
    SELECT id, 'WO-' || id, 'A', date '2026-03-02' + id + time '09:30', date '2026-03-02' + id, 9.5, 'BRK', details
$$;

INSERT INTO orders SELECT made.* FROM generate_series(1, 12) AS id, new_order(id) AS made;
INSERT INTO orders SELECT * FROM new_order(13, job('approved', 10));
INSERT INTO full_orders SELECT * FROM orders;

-- A TOASTed value of each type for which Debezium has a placeholder.
CREATE TABLE large_orders (
    LIKE orders INCLUDING ALL,
    a text, b bytea, c hstore, d text[], e bytea[], f integer[], g bigint[], h date[], i uuid[]
);
ALTER TABLE large_orders
    ALTER a SET STORAGE EXTERNAL, ALTER b SET STORAGE EXTERNAL, ALTER c SET STORAGE EXTERNAL,
    ALTER d SET STORAGE EXTERNAL, ALTER e SET STORAGE EXTERNAL, ALTER f SET STORAGE EXTERNAL,
    ALTER g SET STORAGE EXTERNAL, ALTER h SET STORAGE EXTERNAL, ALTER i SET STORAGE EXTERNAL;
INSERT INTO large_orders
SELECT made.*, x, x::bytea, hstore('x', x), ARRAY[x], ARRAY[x::bytea], array_fill(1, n), array_fill(1::bigint, n),
    array_fill(date '2026-03-01', n), array_fill(uuid 'aaaaaaaa-aaaa-4aaa-aaaa-aaaaaaaaaaaa', n)
FROM new_order(1) AS made, (VALUES (repeat('x', 9000), ARRAY[2000])) AS given (x, n);
