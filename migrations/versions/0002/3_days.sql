-- A month of daily prices. Its first day's return follows from the month's row in returns.
CREATE TABLE daily_prices (
    security_id integer NOT NULL REFERENCES securities, -- The security.
    month first_of_month NOT NULL, -- The month.
    days smallint[] NOT NULL, -- The days of the month that have a price, rising.
    adjusted float8[] NOT NULL CHECK (0 < ALL(adjusted) AND 'Infinity' > ALL(adjusted)), -- Their adjusted closes, on one scale.
    raw float8[], -- Their unadjusted closes, NaN where unknown; NULL if none is known.
    currency text CHECK (octet_length(currency) = 3), -- The unit of those, if known.
    CHECK (cardinality(adjusted) = cardinality(days) AND cardinality(raw) = cardinality(days))
);
CALL make_versioned('daily_prices', 'security_id, month');

-- What to call each security on any day: the ticker that it had then, or else the nearest.
CREATE FUNCTION names_over_time()
RETURNS TABLE (security_id integer, symbol text, first_day date, end_day date)
LANGUAGE sql STABLE SECURITY DEFINER SET search_path FROM CURRENT AS $$
    SELECT x.id, coalesce(s.symbol, x.external_id),
        CASE WHEN row_number() OVER own = 1 THEN '-infinity' ELSE s.first_day END,
        coalesce(lead(s.first_day) OVER own, 'infinity')
    FROM securities x LEFT JOIN symbols s ON s.security_id = x.id AND s.retired_in IS NULL
    WINDOW own AS (PARTITION BY x.id ORDER BY s.first_day)
$$;

-- Daily total returns as they stand today. A month's days compound to its row in return_history.
CREATE VIEW daily_return_history AS
SELECT
    n.symbol, -- The ticker at the time.
    d.month + x.number - 1 AS day, -- The day.
    CASE WHEN x.place > 1 THEN x.price / d.adjusted[x.place - 1]
         ELSE x.price / d.adjusted[cardinality(d.days)] * nullif(1 + r.total_return, 0)
    END - 1 AS total_return, -- Since the last day with a price; NULL if that is unknown.
    r.status, -- The month's: ok, suspect, accepted or rejected.
    greatest(d.added_in, r.added_in) AS data_version, -- The import that last changed its month.
    n.security_id -- The security's permanent id.
FROM names_over_time() n
JOIN daily_prices d ON d.security_id = n.security_id AND d.retired_in IS NULL
CROSS JOIN LATERAL (
    SELECT * FROM returns WHERE security_id = d.security_id AND month = d.month AND retired_in IS NULL
    LIMIT 1  /* or the planner may compare every month with every other */
) r
CROSS JOIN LATERAL unnest(d.days, d.adjusted) WITH ORDINALITY x (number, price, place)
WHERE n.first_day <= d.month + x.number - 1 AND d.month + x.number - 1 < n.end_day;

-- Prices as they stand today: every day of daily data, and otherwise each month's first and last.
CREATE VIEW price_history AS
SELECT
    n.symbol, -- The ticker at the time.
    p.day, -- The day.
    p.adjusted_close, -- On the scale of the import that last gave its month. Use the returns to compare months.
    p.close, -- The unadjusted close, where the file had one.
    p.currency, -- The unit of that close, if known.
    p.data_version, -- The import that last changed it.
    n.security_id -- The security's permanent id.
FROM names_over_time() n
CROSS JOIN LATERAL (
    SELECT d.month + x.number - 1 AS day,
        x.price * coalesce(last.adjusted_close / d.adjusted[cardinality(d.days)], 1) AS adjusted_close,
        nullif(x.raw, 'NaN') AS close, d.currency, greatest(d.added_in, last.added_in) AS data_version
    FROM daily_prices d
    LEFT JOIN LATERAL (
        SELECT * FROM prices WHERE security_id = d.security_id AND retired_in IS NULL AND day = (
            SELECT day FROM returns WHERE security_id = d.security_id AND month = d.month AND retired_in IS NULL)
        LIMIT 1
    ) last ON true
    CROSS JOIN LATERAL unnest(d.days, d.adjusted, d.raw) x (number, price, raw)
    WHERE d.security_id = n.security_id AND d.retired_in IS NULL
    UNION ALL
    SELECT day, adjusted_close::float8, raw_close::float8, currency, added_in FROM prices edge
    WHERE security_id = n.security_id AND retired_in IS NULL AND NOT EXISTS (
        SELECT FROM daily_prices WHERE security_id = edge.security_id AND retired_in IS NULL
            AND month = edge.day - extract(day FROM edge.day)::integer + 1)
) p
WHERE n.first_day <= p.day AND p.day < n.end_day;

-- Spells of membership in each index, as they stand today.
CREATE VIEW constituent_history AS
SELECT
    c.index_name, -- The index.
    n.symbol, -- The member's last ticker in the spell.
    c.first_day, -- The first day in.
    c.end_day, -- The first day out; 9999-12-31 for a member still.
    c.added_in AS data_version, -- The import that last changed the spell.
    c.security_id -- The security's permanent id.
FROM constituents c
JOIN names_over_time() n ON n.security_id = c.security_id AND n.first_day < c.end_day AND c.end_day <= n.end_day
WHERE c.retired_in IS NULL;
